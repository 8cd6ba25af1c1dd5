//! How one path differs between two listings, as people are told.
//!
//! This is coarser than a [`Change`](super::Change), which must reproduce a listing exactly. It
//! passes over what nobody would call a difference.

use crate::Entry;

/// How one path differs between an older listing and a newer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    /// Only the newer listing has it.
    Added,
    /// Only the older listing has it.
    Removed,
    /// Its content, its target or its type has changed.
    Modified,
    /// Only its mode, its owner, its time or its extended attributes have changed.
    Metadata,
}

/// What counts when two entries are compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Aspects {
    /// Only the type, and the content or target. A tree without a manifest has nothing else.
    Content,
    ContentAndMetadata,
}

impl Difference {
    /// How the entries that two listings have at one path differ, or `None` if they do not.
    #[doc(hidden)]
    pub fn of(old: Option<&Entry>, new: Option<&Entry>, aspects: Aspects) -> Option<Difference> {
        let Some(new) = new else {
            return old.map(|_| Difference::Removed);
        };
        let Some(old) = old else {
            return Some(Difference::Added);
        };
        if !old.kind.same_as(&new.kind) {
            return Some(Difference::Modified);
        }
        if aspects == Aspects::ContentAndMetadata && !has_same_metadata(old, new) {
            return Some(Difference::Metadata);
        }
        None
    }

    /// The character that marks it in a list of paths.
    pub fn sign(self) -> char {
        match self {
            Difference::Added => '+',
            Difference::Removed => '-',
            Difference::Modified => 'M',
            Difference::Metadata => 'm',
        }
    }

    /// The word for it in reports.
    pub fn word(self) -> &'static str {
        match self {
            Difference::Added => "added",
            Difference::Removed => "removed",
            Difference::Modified => "modified",
            Difference::Metadata => "metadata",
        }
    }
}

fn has_same_metadata(old: &Entry, new: &Entry) -> bool {
    // A directory's time follows what is in it, so a change of that alone is no difference.
    let has_same_time = old.is_dir() || old.meta.mtime == new.meta.mtime;
    has_same_time
        && old.meta.mode == new.meta.mode
        && old.meta.uid == new.meta.uid
        && old.meta.gid == new.meta.gid
        && old.meta.xattrs == new.meta.xattrs
}
