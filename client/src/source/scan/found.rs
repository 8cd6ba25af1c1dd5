//! What a scan finds, and the queue in which that waits for its turn.

use std::collections::VecDeque;

use hbackup_os_core::Stat;
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, RelPath};

use crate::source::filter::Exclusion;

/// What a scan has found at one path.
pub(crate) enum Scanned {
    /// It is to be backed up.
    Present(RelPath, Stat),
    /// It cannot be backed up, for this reason, and is listed as skipped.
    Unreadable(RelPath, String),
    /// As `Unreadable`, for something that cannot even be listed as skipped. Its name is too long,
    /// and what is left of its path is another entry's.
    Nameless(RelPath, String),
    /// It is left out on purpose.
    Excluded(RelPath, Exclusion),
    /// A directory that is kept, but whose contents are left out since they are another file
    /// system's.
    MountPoint(Box<Entry>, Exclusion),
}

impl Placed for Scanned {
    fn path(&self) -> &RelPath {
        match self {
            Scanned::Present(path, _)
            | Scanned::Unreadable(path, _)
            | Scanned::Nameless(path, _)
            | Scanned::Excluded(path, _) => path,
            Scanned::MountPoint(entry, _) => &entry.path,
        }
    }
}

/// What the scan has found and not yet handed out.
///
/// A directory that is excluded itself, as by `-t`, is still needed if anything in it is included.
/// It is therefore deferred until the scan either includes something in it or leaves it.
#[derive(Default)]
pub(super) struct ScanQueue {
    ready: VecDeque<Scanned>,
    /// The deferred directories that the walk is in, the outermost first.
    deferred: Vec<DeferredScanDirectory>,
}

struct DeferredScanDirectory {
    path: RelPath,
    stat: Stat,
    why: Exclusion,
}

impl ScanQueue {
    pub(super) fn pop(&mut self) -> Option<Scanned> {
        self.ready.pop_front()
    }

    /// Queues something that is not excluded, after the deferred directories above it.
    pub(super) fn include(&mut self, scanned: Scanned) {
        for dir in self.deferred.drain(..) {
            self.ready.push_back(Scanned::Present(dir.path, dir.stat));
        }
        self.ready.push_back(scanned);
    }

    pub(super) fn exclude(&mut self, path: &RelPath, why: Exclusion) {
        self.ready.push_back(Scanned::Excluded(path.clone(), why));
    }

    /// Defers a directory that the walk has just entered.
    pub(super) fn defer_directory(&mut self, path: &RelPath, stat: Stat, why: Exclusion) {
        let path = path.clone();
        self.deferred
            .push(DeferredScanDirectory { path, stat, why });
    }

    /// The walk has left a directory. If that is still deferred, nothing in it was included.
    pub(super) fn leave_directory(&mut self, path: &RelPath) {
        if let Some(dir) = self.deferred.pop_if(|dir| dir.path == *path) {
            self.exclude(&dir.path, dir.why);
        }
    }
}
