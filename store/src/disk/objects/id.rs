//! Where the object of a content is.

use std::fmt;

use hbackup_proto_core::{Address, Content, RelPath, Sha256};
use serde::{Deserialize, Serialize};

use crate::disk::layout::Area;

/// One of the two places where a content can be. It is displayed as its path in the store.
///
/// The usual place is its address in `hashed_file/`. If other bytes with the same MD5 and size were
/// there first, the content is in `collisions/`, under its address and its SHA-256.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ObjectId {
    pub address: Address,
    /// It is set for an object under `collisions/`.
    pub collision: Option<Sha256>,
}

impl ObjectId {
    /// Returns the place of `address` in `hashed_file/`.
    pub(crate) fn usual(address: Address) -> ObjectId {
        ObjectId {
            address,
            collision: None,
        }
    }

    /// Returns the place of `content` in `collisions/`.
    pub(crate) fn collided(content: &Content) -> ObjectId {
        ObjectId {
            address: content.address(),
            collision: Some(content.sha256),
        }
    }

    /// Returns both places of a content, in the order in which they are tried.
    pub(crate) fn places(content: &Content) -> [ObjectId; 2] {
        [
            ObjectId::usual(content.address()),
            ObjectId::collided(content),
        ]
    }

    pub(super) fn area(&self) -> Area {
        if self.collision.is_some() {
            Area::Collisions
        } else {
            Area::Objects
        }
    }

    /// Returns its path inside its area, which has at least one directory.
    pub(crate) fn path(&self) -> String {
        if let Some(sha256) = self.collision {
            return format!("{}/{sha256}", self.address);
        }
        // This is done for every file of a backup, and `format!` would take most of its time.
        let mut buffer = [0; 32];
        let md5 = self.address.md5.to_hex(&mut buffer);
        let mut buffer = itoa::Buffer::new();
        let size = buffer.format(self.address.size);
        [&md5[..2], "/", &md5[2..4], "/", md5, "_", size].concat()
    }

    /// Returns its path from the top of the store.
    pub fn in_store(&self) -> RelPath {
        let path = self.path();
        self.area().path(path.split('/').map(str::as_bytes))
    }

    /// Returns the object whose path inside `area` is exactly `path`, if there can be one.
    pub(super) fn parse(area: Area, path: &RelPath) -> Option<ObjectId> {
        let id = if area == Area::Objects {
            ObjectId::usual(Address::parse(path.file_name())?)
        } else {
            let sha256 = str::from_utf8(path.file_name()).ok()?.parse().ok()?;
            ObjectId {
                address: Address::parse(path.components().next()?)?,
                collision: Some(sha256),
            }
        };
        if id.path().as_bytes() != path.as_bytes() {
            return None;
        }
        Some(id)
    }
}

impl fmt::Display for ObjectId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.area().name(), self.path())
    }
}
