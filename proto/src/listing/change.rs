//! The changes that turn one listing into another. A client sends only these, and the server
//! applies them to the base, which both have.

use serde::{Deserialize, Serialize};

use super::merge::{Pair, Placed, merge};
use crate::{Entry, RelPath};

/// What must be done at one path to turn an older listing into a newer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    /// Adds this entry, in place of any that has its path.
    Put(Entry),
    /// Removes the entry at this path. Each entry below it needs a change of its own.
    Remove(RelPath),
}

impl Change {
    /// The change that turns `old` into `new` at one path, or `None` if they are equal.
    pub fn between(old: Option<&Entry>, new: Option<&Entry>) -> Option<Change> {
        if old == new {
            return None;
        }
        match new {
            Some(new) => Some(Change::Put(new.clone())),
            None => old.map(|old| Change::Remove(old.path.clone())),
        }
    }
}

impl Placed for Change {
    fn path(&self) -> &RelPath {
        match self {
            Change::Put(entry) => &entry.path,
            Change::Remove(path) => path,
        }
    }
}

/// One entry of the listing that [`apply`] yields.
pub struct Applied {
    pub entry: Entry,
    /// The base's entry at that path, if a change has replaced it. It is `None` both for an entry
    /// that is new and for one that is the base's own.
    pub replaced: Option<Entry>,
}

/// The listing that `changes` make of `base`. Both must be sorted. To remove a path that the base
/// lacks is no error.
pub fn apply<E>(
    base: impl Iterator<Item = Result<Entry, E>>,
    changes: impl Iterator<Item = Result<Change, E>>,
) -> impl Iterator<Item = Result<Applied, E>> {
    merge(base, changes).filter_map(|pair| match pair {
        Ok(pair) => apply_at_one_path(pair).map(Ok),
        Err(error) => Some(Err(error)),
    })
}

fn apply_at_one_path(pair: Pair<Entry, Change>) -> Option<Applied> {
    match pair {
        Pair::Left(entry) | Pair::Right(Change::Put(entry)) => Some(Applied {
            entry,
            replaced: None,
        }),
        Pair::Both(old, Change::Put(entry)) => Some(Applied {
            entry,
            replaced: Some(old),
        }),
        Pair::Right(Change::Remove(_)) | Pair::Both(_, Change::Remove(_)) => None,
    }
}
