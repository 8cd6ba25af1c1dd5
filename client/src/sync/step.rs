//! What a sync does at one path, and the two ways in which lists of such things are put in order.

use hbackup_os_core::{Scratch, Sorter, Spool, SpoolReader};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::memory::AgreedEntry;
use crate::cache::Item;
use crate::error::spooled;
use crate::{Error, Result};

#[derive(Serialize, Deserialize)]
pub(super) struct SyncStep {
    pub(super) path: RelPath,
    /// What the scan found there.
    pub(super) found: Option<Item>,
    pub(super) here: LocalAction,
    pub(super) there: RemoteAction,
    /// The entry of the new shared state, where that has one which the folder agrees with.
    pub(super) entry: Option<Entry>,
    /// The mode that the folder's entry is to have; none on a file system that keeps no modes.
    pub(super) mode: Option<u32>,
    /// Where the version that has lost a conflict is kept.
    pub(super) copy: Option<RelPath>,
}

/// What happens in the folder.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum LocalAction {
    Stay,
    Receive,
    SetMode,
    Delete,
    /// An earlier step has made this conflict copy.
    Expect,
}

/// What happens in the shared state.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum RemoteAction {
    Stay,
    Send,
    Delete,
}

impl SyncStep {
    /// The file, link or FIFO that the folder loses.
    pub(super) fn doomed(&self) -> Option<&Item> {
        let goes = matches!(self.here, LocalAction::Receive | LocalAction::Delete);
        self.found
            .as_ref()
            .filter(|found| goes && !found.entry.is_dir())
    }

    /// The entry that must be fetched.
    pub(super) fn wanted(&self) -> Option<&Entry> {
        self.entry
            .as_ref()
            .filter(|entry| self.here == LocalAction::Receive && !entry.is_dir())
    }

    pub(super) fn agreed(&self, mode_here: u32) -> Option<AgreedEntry> {
        self.entry
            .clone()
            .map(|entry| AgreedEntry { entry, mode_here })
    }
}

impl Placed for SyncStep {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

#[derive(Serialize, Deserialize)]
struct ByPath<T>(T);

impl<T: Placed> Ord for ByPath<T> {
    fn cmp(&self, other: &Self) -> std::cmp::Ordering {
        self.0.path().cmp(other.0.path())
    }
}

impl<T: Placed> PartialOrd for ByPath<T> {
    fn partial_cmp(&self, other: &Self) -> Option<std::cmp::Ordering> {
        Some(self.cmp(other))
    }
}

impl<T: Placed> PartialEq for ByPath<T> {
    fn eq(&self, other: &Self) -> bool {
        self.0.path() == other.0.path()
    }
}

impl<T: Placed> Eq for ByPath<T> {}

/// Takes things in any order, since a directory is settled only after all that is in it, and gives
/// them back in the order of a listing.
pub(super) struct PathSorter<T> {
    sorter: Sorter<ByPath<T>>,
    is_empty: bool,
}

impl<T: Placed + Serialize + DeserializeOwned> Default for PathSorter<T> {
    fn default() -> Self {
        PathSorter {
            sorter: Sorter::new(Scratch::Anywhere),
            is_empty: true,
        }
    }
}

impl<T: Placed + Serialize + DeserializeOwned> PathSorter<T> {
    pub(super) fn push(&mut self, item: T) -> Result<()> {
        self.is_empty = false;
        self.sorter.push(ByPath(item)).map_err(Error::from)
    }

    pub(super) fn is_empty(&self) -> bool {
        self.is_empty
    }

    pub(super) fn finish(self) -> Result<SpoolReader<T>> {
        let sorted = self.sorter.finish()?;
        collect(spooled(sorted).map(|item| item.map(|item| item.0)))
    }
}

pub(super) fn collect<T: Serialize>(
    items: impl Iterator<Item = Result<T>>,
) -> Result<SpoolReader<T>> {
    let mut spool: Spool<T> = Spool::anywhere();
    for item in items {
        spool.push(&item?)?;
    }
    spool.finish().map_err(Error::from)
}

/// Makes a tree of sorted leaves, by putting private directories above them.
pub(super) fn with_parents(
    leaves: impl Iterator<Item = Result<Entry>>,
) -> impl Iterator<Item = Result<Entry>> {
    let (mut last, now) = (None::<RelPath>, jiff::Timestamp::now().as_second());
    let (uid, gid) = (
        nix::unistd::geteuid().as_raw(),
        nix::unistd::getegid().as_raw(),
    );
    let mut meta = Meta {
        mode: 0o700,
        uid,
        gid,
        ..Meta::default()
    };
    meta.mtime.secs = now;
    leaves.flat_map(move |leaf| {
        let Ok(Entry { path, .. }) = &leaf else {
            return vec![leaf];
        };
        let parents = [RelPath::root()].into_iter().chain(path.prefixes());
        let is_new =
            |dir: &RelPath| dir != path && !last.as_ref().is_some_and(|it| it.is_within(dir));
        let mut entries: Vec<_> = parents
            .filter(is_new)
            .map(|dir| Ok(Entry::new(dir, Kind::Dir, meta.clone())))
            .collect();
        last = Some(path.clone());
        entries.push(leaf);
        entries
    })
}
