//! An entry: one file, directory or other name in a backup, with its metadata.
//!
//! The files of a backup's tree are hard links, which share their owner, mode and time with every
//! other file of the same content. So only the entries know what those were at the source.
//!
//! These types travel on the wire, which encodes them by position. No field or variant may move.

pub(crate) mod owner_name;
mod validate;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::validate::EntryFault;
use crate::{Content, RelPath, limits};

/// What each extended attribute counts for, apart from its name and its value.
const XATTR_OVERHEAD: usize = 16;

/// One name in a backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    /// Where it is, below the backup's root.
    pub path: RelPath,
    /// What it is, with its content or its target.
    pub kind: Kind,
    /// Its mode, owner, time and extended attributes.
    pub meta: Meta,
    /// If its inode had several names at the source, the first of them in the listing. A restore
    /// links the entries that have the same path here.
    pub hardlink: Option<RelPath>,
}

/// The type of an entry, with what only that type has.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    /// A directory. What is in it has entries of its own.
    Dir,
    /// A regular file.
    File {
        /// Its size and digests.
        content: Content,
        /// The source had holes, so a restore makes holes of its zeros.
        sparse: bool,
    },
    /// A symbolic link, which is never followed.
    Symlink {
        /// The link's text, as it is. It may point anywhere, or at nothing.
        #[serde(with = "serde_bytes")]
        target: Vec<u8>,
    },
    /// A named pipe.
    Fifo,
    /// A character device, with its two numbers.
    Char { major: u32, minor: u32 },
    /// A block device, with its two numbers.
    Block { major: u32, minor: u32 },
    /// Something that the source has and the backup lacks, such as a file that could not be read.
    Skipped {
        /// Why it was left out, for people to read.
        reason: String,
    },
    /// A regular file that was listed without being read, so that only its size is known. No
    /// manifest holds one.
    Unhashed { size: u64 },
}

/// The time of an entry's last modification. Unlike a `Timestamp`, it holds any time that a file
/// system can report, however far that lies outside the calendar.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Mtime {
    /// Whole seconds since 1970 in UTC. They are negative for an earlier time.
    pub secs: i64,
    /// Nanoseconds after that second.
    pub nanos: u32,
}

/// The metadata that an entry had at the source.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meta {
    /// The permission bits, with setuid, setgid and sticky, and without the bits of the type.
    pub mode: u32,
    /// The owner's number.
    pub uid: u32,
    /// The group's number.
    pub gid: u32,
    /// The owner's name, if the source knew one.
    #[serde(default, deserialize_with = "owner_name::deserialize")]
    pub user: Option<Arc<str>>,
    /// The group's name, if the source knew one.
    #[serde(default, deserialize_with = "owner_name::deserialize")]
    pub group: Option<Arc<str>>,
    /// When it was last modified.
    pub mtime: Mtime,
    /// The extended attributes, sorted by name. ACLs are among them, as `system.posix_acl_*`.
    pub xattrs: Vec<Xattr>,
}

/// An extended attribute.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Xattr {
    /// The whole name, with its namespace: `user.comment`.
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
    /// Any bytes, or none.
    #[serde(with = "serde_bytes")]
    pub value: Vec<u8>,
}

impl Entry {
    /// An entry that is no hard link.
    pub fn new(path: RelPath, kind: Kind, meta: Meta) -> Entry {
        Entry {
            path,
            kind,
            meta,
            hardlink: None,
        }
    }

    /// An entry for something that the backup lacks. A reason that is too long is cut short.
    pub fn skipped(path: RelPath, reason: impl ToString) -> Entry {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(limits::REASON));
        Entry::new(path, Kind::Skipped { reason }, Meta::default())
    }

    pub fn is_dir(&self) -> bool {
        self.kind == Kind::Dir
    }

    /// The content of a file that has been hashed. Any other entry gives `None`.
    pub fn content(&self) -> Option<&Content> {
        match &self.kind {
            Kind::File { content, .. } => Some(content),
            _ => None,
        }
    }

    /// The size of a file, hashed or not. It is zero for the other kinds.
    pub fn size(&self) -> u64 {
        match self.kind {
            Kind::File { content, .. } => content.size,
            Kind::Unhashed { size } => size,
            _ => 0,
        }
    }

    /// Roughly the bytes of memory that the entry takes. Queues are bounded by this and not by a
    /// count, since one entry can be thousands of times as large as another.
    pub fn weight(&self) -> usize {
        let mut weight = size_of::<Entry>() + self.path.as_bytes().len() + self.meta.xattr_bytes();
        match &self.kind {
            Kind::Symlink { target } => weight += target.len(),
            Kind::Skipped { reason } => weight += reason.len(),
            _ => {}
        }
        if let Some(first_name) = &self.hardlink {
            weight += first_name.as_bytes().len();
        }
        weight
    }
}

impl Kind {
    /// The word for this kind in manifests and reports.
    pub fn word(&self) -> &'static str {
        match self {
            Kind::Dir => "dir",
            Kind::File { .. } | Kind::Unhashed { .. } => "file",
            Kind::Symlink { .. } => "symlink",
            Kind::Fifo => "fifo",
            Kind::Char { .. } => "char",
            Kind::Block { .. } => "block",
            Kind::Skipped { .. } => "skipped",
        }
    }

    /// Whether a tree under `data/` shows this kind. The others exist only in the manifest.
    pub fn is_in_tree(&self) -> bool {
        matches!(self, Kind::Dir | Kind::File { .. } | Kind::Symlink { .. })
    }

    /// Whether both are the same thing, with the same bytes or target. Unlike `==`, it does not ask
    /// whether a file has holes.
    pub fn same_as(&self, other: &Kind) -> bool {
        if let Kind::File { content: own, .. } = self
            && let Kind::File { content, .. } = other
        {
            return own == content;
        }
        self == other
    }
}

impl Meta {
    /// The size of the extended attributes, as it counts against [`limits::XATTRS`].
    pub fn xattr_bytes(&self) -> usize {
        self.xattrs
            .iter()
            .map(|xattr| XATTR_OVERHEAD + xattr.name.len() + xattr.value.len())
            .sum()
    }
}
