//! `hashed_file/` and `collisions/` hold each distinct content once. This module finds and reads
//! the objects. `write::publish` adds them, and `upkeep::removal` removes them.

mod file;
mod id;
mod walk;

use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, FileType, Stat, if_exists, inode};
use hbackup_proto_core::{Address, Content};
use rustix::fs::{AtFlags, StatxFlags};

pub use self::file::Object;
pub(crate) use self::file::{OWNER_MAY_WRITE, WRITABLE, seal};
pub use self::id::ObjectId;
use self::walk::ObjectWalk;
pub use self::walk::Stored;
use super::layout::{Area, Layout};
use super::litter::is_litter;
use super::stale;
use crate::Result;

/// The objects of a store. An area that the store lacks counts as empty.
#[derive(Clone)]
pub struct Objects {
    hashed: Option<Arc<Dir>>,
    collisions: Option<Arc<Dir>>,
}

impl Objects {
    pub(crate) fn of(layout: &Layout) -> Result<Objects> {
        Ok(Objects {
            hashed: layout.area(Area::Objects)?,
            collisions: layout.area(Area::Collisions)?,
        })
    }

    /// Returns the area to which `id.path()` is relative, or `ENOENT` if the store lacks it. That
    /// path may be used in one call, since only hbackup makes the directories on the way.
    pub(crate) fn area_of(&self, id: &ObjectId) -> io::Result<&Arc<Dir>> {
        self.existing_area_of(id).ok_or_else(|| Errno::NOENT.into())
    }

    fn existing_area_of(&self, id: &ObjectId) -> Option<&Arc<Dir>> {
        if id.collision.is_some() {
            self.collisions.as_ref()
        } else {
            self.hashed.as_ref()
        }
    }

    /// Opens an object. It returns `None` if there is no regular file of that name.
    pub fn open(&self, id: &ObjectId) -> io::Result<Option<Object>> {
        let Some(area) = self.existing_area_of(id) else {
            return Ok(None);
        };
        Ok(if_exists(Object::open(area, id.path().as_bytes()))?.flatten())
    }

    /// Examines whatever has an object's name. It returns `None` if nothing has.
    pub fn stat(&self, id: &ObjectId) -> io::Result<Option<Stat>> {
        let Some(area) = self.existing_area_of(id) else {
            return Ok(None);
        };
        if_exists(area.stat(id.path().as_bytes()))
    }

    /// Says whether the open `object` has the name `id` at this moment.
    pub(crate) fn is_named(&self, object: &Object, id: &ObjectId) -> io::Result<bool> {
        let named = self.stat(id)?;
        Ok(named.is_some_and(|stat| object.is_same_inode(&stat)))
    }

    /// Returns an object's link count, or `None` if there is no regular file of that name.
    ///
    /// A FUSE or network mount is made to ask its server, since its cache would show the count from
    /// before a tree was removed.
    pub(crate) fn links(&self, id: &ObjectId) -> io::Result<Option<u64>> {
        let Some(area) = self.existing_area_of(id) else {
            return Ok(None);
        };
        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::STATX_FORCE_SYNC;
        let wanted = StatxFlags::TYPE | StatxFlags::NLINK;
        let Ok(found) = rustix::fs::statx(area, id.path(), flags, wanted) else {
            // `stat` says whether it is missing, and serves where there is no `statx`.
            let file = self.stat(id)?.filter(inode::is_file);
            return Ok(file.map(|stat| inode::links(&stat)));
        };
        if !FileType::from_raw_mode(found.stx_mode.into()).is_file() {
            return Ok(None);
        }
        Ok(Some(found.stx_nlink.into()))
    }

    /// Says whether `error`, from opening or reading an object, means that a prune on another
    /// machine of a cluster has removed it.
    pub fn was_removed(&self, id: &ObjectId, error: &io::Error) -> bool {
        stale::was_removed(error, || self.is_listed(id))
    }

    fn is_listed(&self, id: &ObjectId) -> io::Result<bool> {
        let path = id.path();
        let (parent, name) = path.rsplit_once('/').unwrap_or((".", &path));
        let parent = self.area_of(id)?.dir(parent.as_bytes())?;
        stale::is_listed(&parent, name.as_bytes())
    }

    /// Says whether any content is in `collisions/`. Hardly any store has one, so asking this once
    /// saves looking there for each content.
    pub(crate) fn has_collisions(&self) -> Result<bool> {
        let Some(collisions) = &self.collisions else {
            return Ok(false);
        };
        let has_any = collisions.has_any(|name| !is_litter(name));
        Ok(has_any.doing("list", "collisions/")?)
    }

    /// Says whether two different contents are known to have this address.
    pub fn is_contested(&self, address: Address) -> io::Result<bool> {
        match &self.collisions {
            Some(collisions) => collisions.has(address.to_string().as_bytes()),
            None => Ok(false),
        }
    }

    /// Opens the object that should hold `content`, or returns `None` if both its places are empty.
    /// Its bytes are not checked.
    pub fn find(&self, content: &Content) -> io::Result<Option<(ObjectId, Object)>> {
        let [usual, collided] = ObjectId::places(content);
        let at_address = self.open(&usual)?;
        let recorded = at_address.as_ref().and_then(Object::recorded_sha256);
        if recorded != Some(content.sha256)
            && let Some(object) = self.open(&collided)?
        {
            return Ok(Some((collided, object)));
        }
        Ok(at_address.map(|object| (usual, object)))
    }

    /// As `find`, for a caller that need not know in which place the object is.
    pub(crate) fn open_content(&self, content: &Content) -> io::Result<Option<Object>> {
        Ok(self.find(content)?.map(|(_id, object)| object))
    }

    /// Yields everything in both areas. A directory that cannot be listed yields an error, and the
    /// walk goes on.
    pub fn all(&self) -> impl Iterator<Item = Result<Stored>> + Send + use<> {
        let mut walk = ObjectWalk::default();
        if let Some(hashed) = &self.hashed {
            walk.add_area(Area::Objects, hashed);
        }
        if let Some(collisions) = &self.collisions {
            walk.add_area(Area::Collisions, collisions);
        }
        walk
    }
}
