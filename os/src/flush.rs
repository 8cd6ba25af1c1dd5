//! The one routine that makes many files durable. On a local file system one `syncfs` does it. On
//! FUSE, network file systems and overlayfs that call may do nothing or hide a failed write, so each
//! file and directory gets its own `fsync`. Callers report every file and directory and then call
//! `barrier`; one of the two is free.

use std::fs::File;
use std::io;
use std::sync::LazyLock;

use crate::filesystem::FileSystem;
use crate::{Anchor, Dir, pipeline};

/// Flushes that are under way at once where each file needs its own.
const IN_FLIGHT: usize = 16;

/// Before Linux 5.8, `syncfs` succeeds even when writes have failed.
static SYNCFS_REPORTS_ERRORS: LazyLock<bool> = LazyLock::new(|| {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release.split(['.', '-']).map(|number| number.trim().parse().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(5u32), Some(8))
});

/// Whether one `syncfs` flushes everything on the file system of `dir`, and reports every failure.
pub fn flushes_in_batches(dir: &Dir) -> bool {
    use FileSystem::{Btrfs, Ext, F2fs, Memory, Xfs};
    let is_local = matches!(FileSystem::of(dir), Ok(Ext | Xfs | Btrfs | F2fs | Memory));
    is_local && *SYNCFS_REPORTS_ERRORS
}

/// Makes what is written to one file system durable.
pub struct Flusher {
    /// A handle of its own, opened before the first write: `syncfs` reports the failures since then.
    whole: Option<Dir>,
}

impl Flusher {
    /// For the file system of `dir`. It must be made before the writes that it is to flush.
    pub fn new(dir: &Dir) -> io::Result<Flusher> {
        if flushes_in_batches(dir) {
            Ok(Flusher { whole: Some(dir.dir(b".")?) })
        } else {
            Ok(Flusher { whole: None })
        }
    }

    /// Threads for work that ends in a flush.
    pub fn threads(&self) -> usize {
        if self.is_batched() { pipeline::workers() } else { IN_FLIGHT }
    }

    pub fn is_batched(&self) -> bool {
        self.whole.is_some()
    }

    /// Reports a file whose content and metadata are final.
    pub fn file(&self, file: &File) -> io::Result<()> {
        if self.is_batched() { Ok(()) } else { Dir::sync_file(file) }
    }

    /// Reports a directory whose names have changed.
    pub fn dir(&self, dir: &Dir) -> io::Result<()> {
        self.file(dir.as_file())
    }

    /// Reports every directory of a tree.
    pub fn tree(&self, tree: &Anchor) -> io::Result<()> {
        if self.is_batched() { Ok(()) } else { tree.sync_dirs() }
    }

    /// Returns once all that has been reported is durable.
    pub fn barrier(&self) -> io::Result<()> {
        match &self.whole {
            Some(dir) => dir.sync_file_system(),
            None => Ok(()),
        }
    }
}
