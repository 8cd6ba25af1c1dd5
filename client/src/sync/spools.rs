//! Builds the lists that the stages of a sync hand to each other. They can be as long as the
//! folder's listing, so they are spooled, and they are all in the order of a listing, so that they
//! can be merged.

use std::cmp::Ordering;

use hbackup_os_core::{Scratch, Sorter, Spool, SpoolReader};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::restore::OWNER_RIGHTS;

/// Takes things in any order, and gives them back in the order of a listing. It is needed because a
/// directory is often dealt with only after all that is in it.
pub(super) struct PathSorter<T> {
    sorter: Sorter<ByPath<T>>,
    is_empty: bool,
}

impl<T: Placed + Serialize + DeserializeOwned> PathSorter<T> {
    pub(super) fn new() -> PathSorter<T> {
        PathSorter {
            sorter: Sorter::new(Scratch::Anywhere),
            is_empty: true,
        }
    }

    pub(super) fn push(&mut self, item: T) -> Result<()> {
        self.is_empty = false;
        self.sorter.push(ByPath(item))?;
        Ok(())
    }

    pub(super) fn is_empty(&self) -> bool {
        self.is_empty
    }

    /// Sorts what has been pushed into a spool, which can be read many times.
    pub(super) fn finish(self) -> Result<SpoolReader<T>> {
        let sorted = self.sorter.finish()?;
        let mut spool = Spool::anywhere();
        for item in sorted {
            let ByPath(item) = item?;
            spool.push(&item)?;
        }
        Ok(spool.finish()?)
    }
}

/// Something that is compared by its path alone.
#[derive(Serialize, Deserialize)]
struct ByPath<T>(T);

impl<T: Placed> ByPath<T> {
    fn path(&self) -> &RelPath {
        let ByPath(item) = self;
        item.path()
    }
}

impl<T: Placed> Ord for ByPath<T> {
    fn cmp(&self, other: &Self) -> Ordering {
        self.path().cmp(other.path())
    }
}

impl<T: Placed> PartialOrd for ByPath<T> {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Placed> PartialEq for ByPath<T> {
    fn eq(&self, other: &Self) -> bool {
        self.path() == other.path()
    }
}

impl<T: Placed> Eq for ByPath<T> {}

/// Makes up the directories that turn some scattered files into a listing, which must be a tree.
/// They belong to this user and are closed to others, since the real ones may be.
pub(super) struct MadeUpParents {
    meta: Meta,
    last_file: Option<RelPath>,
}

impl MadeUpParents {
    pub(super) fn new() -> MadeUpParents {
        let mut meta = Meta {
            mode: OWNER_RIGHTS,
            uid: nix::unistd::geteuid().as_raw(),
            gid: nix::unistd::getegid().as_raw(),
            ..Meta::default()
        };
        meta.mtime.secs = jiff::Timestamp::now().as_second();
        MadeUpParents {
            meta,
            last_file: None,
        }
    }

    /// Returns the directories that must be listed before `file`, and have not been returned yet.
    /// The files must come in the order of a listing.
    pub(super) fn needed_for(&mut self, file: &RelPath) -> Vec<Entry> {
        let mut needed = Vec::new();
        for dir in std::iter::once(RelPath::root()).chain(file.prefixes()) {
            let last_file = self.last_file.as_ref();
            let is_listed = last_file.is_some_and(|last| last.is_within(&dir));
            if dir != *file && !is_listed {
                needed.push(Entry::new(dir, Kind::Dir, self.meta.clone()));
            }
        }
        self.last_file = Some(file.clone());
        needed
    }
}
