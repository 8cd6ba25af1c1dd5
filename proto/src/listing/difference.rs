//! How one path differs between two listings.

use crate::Entry;

/// How one path differs between two listings, as people are told.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Difference {
    Added,
    Removed,
    /// Its content, its target or its type.
    Modified,
    Metadata,
}

impl Difference {
    /// A directory's time follows what is in it, so that alone is no difference.
    pub fn between(old: Option<&Entry>, new: Option<&Entry>, metadata: bool) -> Option<Difference> {
        match (old, new) {
            (None, None) => None,
            (None, Some(_)) => Some(Difference::Added),
            (Some(_), None) => Some(Difference::Removed),
            (Some(old), Some(new)) if !old.kind.same_as(&new.kind) => Some(Difference::Modified),
            (Some(old), Some(new)) => {
                let (a, b) = (&old.meta, &new.meta);
                let same = (a.mode, a.uid, a.gid, &a.xattrs) == (b.mode, b.uid, b.gid, &b.xattrs)
                    && (old.is_dir() || a.mtime == b.mtime);
                (metadata && !same).then_some(Difference::Metadata)
            }
        }
    }

    pub fn sign(self) -> char {
        ['+', '-', 'M', 'm'][self as usize]
    }

    pub fn word(self) -> &'static str {
        ["added", "removed", "modified", "metadata"][self as usize]
    }
}
