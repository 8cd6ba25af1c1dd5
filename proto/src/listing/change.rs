//! The changes that turn one listing into another.

use serde::{Deserialize, Serialize};

use super::merge::{Pair, Placed, merge};
use crate::{Entry, RelPath};

/// One step from an older listing to a newer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Change {
    Put(Entry),
    Remove(RelPath),
}

impl Change {
    /// The change, if any, that turns `old` into `new` at one path.
    pub fn between(old: Option<&Entry>, new: Option<&Entry>) -> Option<Change> {
        match (old, new) {
            _ if old == new => None,
            (_, Some(new)) => Some(Change::Put(new.clone())),
            (old, None) => old.map(|old| Change::Remove(old.path.clone())),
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

/// An entry of the newer listing, and the entry that it took the place of.
pub struct Applied {
    pub entry: Entry,
    pub replaced: Option<Entry>,
}

/// The listing that `changes` make of `base`.
pub fn apply<E>(
    base: impl Iterator<Item = Result<Entry, E>>,
    changes: impl Iterator<Item = Result<Change, E>>,
) -> impl Iterator<Item = Result<Applied, E>> {
    merge(base, changes).filter_map(|pair| match pair.map(Pair::split) {
        Ok((replaced, Some(Change::Put(entry)))) => Some(Ok(Applied { entry, replaced })),
        Ok((Some(entry), None)) => Some(Ok(Applied {
            entry,
            replaced: None,
        })),
        Ok(_) => None,
        Err(error) => Some(Err(error)),
    })
}
