//! One name in a backup, with all that a hard link cannot hold.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::{Content, RelPath, limits};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Entry {
    pub path: RelPath,
    pub kind: Kind,
    pub meta: Meta,
    /// For each name of an inode that had several at the source, the first of them.
    pub hardlink: Option<RelPath>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Kind {
    Dir,
    File {
        content: Content,
        /// The source had holes, so a restore makes holes of its zeros.
        sparse: bool,
    },
    Symlink {
        #[serde(with = "serde_bytes")]
        target: Vec<u8>,
    },
    Fifo,
    Char {
        major: u32,
        minor: u32,
    },
    Block {
        major: u32,
        minor: u32,
    },
    /// Something that the backup lacks.
    Skipped {
        reason: String,
    },
    /// A file that was listed without being read. No manifest holds one.
    Unhashed {
        size: u64,
    },
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct Mtime {
    pub secs: i64,
    pub nanos: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Meta {
    /// The permission bits, with setuid, setgid and sticky.
    pub mode: u32,
    pub uid: u32,
    pub gid: u32,
    pub user: Option<Arc<str>>,
    pub group: Option<Arc<str>>,
    pub mtime: Mtime,
    /// Sorted by name. ACLs are among them, as `system.posix_acl_*`.
    pub xattrs: Vec<Xattr>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Xattr {
    #[serde(with = "serde_bytes")]
    pub name: Vec<u8>,
    #[serde(with = "serde_bytes")]
    pub value: Vec<u8>,
}

impl Meta {
    /// What the attributes count against `limits::XATTRS`.
    pub fn xattr_bytes(&self) -> usize {
        self.xattrs
            .iter()
            .map(|xattr| 16 + xattr.name.len() + xattr.value.len())
            .sum()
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

    /// Whether the tree under `data/` shows it; the other kinds exist only in the manifest.
    pub fn is_in_tree(&self) -> bool {
        matches!(self, Kind::Dir | Kind::File { .. } | Kind::Symlink { .. })
    }

    /// Whether both are the same thing, with the same bytes or target.
    pub fn same_as(&self, other: &Kind) -> bool {
        match (self, other) {
            (Kind::File { content: a, .. }, Kind::File { content: b, .. }) => a == b,
            _ => self == other,
        }
    }
}

impl Entry {
    pub fn new(path: RelPath, kind: Kind, meta: Meta) -> Entry {
        Entry {
            path,
            kind,
            meta,
            hardlink: None,
        }
    }

    pub fn skipped(path: RelPath, reason: impl ToString) -> Entry {
        let mut reason = reason.to_string();
        reason.truncate(reason.floor_char_boundary(limits::REASON));
        Entry::new(path, Kind::Skipped { reason }, Meta::default())
    }

    pub fn is_dir(&self) -> bool {
        self.kind == Kind::Dir
    }

    pub fn content(&self) -> Option<&Content> {
        match &self.kind {
            Kind::File { content, .. } => Some(content),
            _ => None,
        }
    }

    /// A file's size; zero for the other kinds.
    pub fn size(&self) -> u64 {
        match self.kind {
            Kind::File { content, .. } => content.size,
            Kind::Unhashed { size } => size,
            _ => 0,
        }
    }

    /// Roughly the memory that it takes, by which queues of entries are bounded.
    pub fn weight(&self) -> usize {
        let text = match &self.kind {
            Kind::Symlink { target } => target.len(),
            Kind::Skipped { reason } => reason.len(),
            _ => 0,
        };
        let hardlink = self
            .hardlink
            .as_ref()
            .map_or(0, |first| first.as_bytes().len());
        size_of::<Entry>() + self.path.as_bytes().len() + text + hardlink + self.meta.xattr_bytes()
    }

    /// Checks the fields against what a file system and a manifest can hold.
    pub fn validate(&self) -> Result<(), &'static str> {
        let Meta {
            mode,
            user,
            group,
            mtime,
            xattrs,
            ..
        } = &self.meta;
        let unfit = |text: &[u8], most| text.is_empty() || text.len() > most || text.contains(&0);
        match &self.kind {
            Kind::Unhashed { .. } => Err("it has no digests"),
            Kind::File { content, .. } if content.size > limits::FILE => Err("it exceeds 16 TiB"),
            Kind::Symlink { target } if unfit(target, limits::TARGET) => {
                Err("its target is invalid")
            }
            Kind::Skipped { reason } if reason.len() > limits::REASON => {
                Err("its reason is too long")
            }
            Kind::Dir if self.hardlink.is_some() => Err("a directory cannot be a hard link"),
            _ if *mode > 0o7777 => Err("its mode is invalid"),
            _ if mtime.nanos >= 1_000_000_000 => Err("its time is invalid"),
            _ if [user, group]
                .into_iter()
                .flatten()
                .any(|name| name.len() > limits::LABEL) =>
            {
                Err("its owner's name is too long")
            }
            _ if self.meta.xattr_bytes() > limits::XATTRS => Err("its attributes exceed 512 KiB"),
            _ if xattrs
                .iter()
                .any(|xattr| unfit(&xattr.name, limits::COMPONENT)) =>
            {
                Err("it has an attribute with an invalid name")
            }
            _ => Ok(()),
        }
    }
}
