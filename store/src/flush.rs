//! Makes batches durable. On a local file system one `syncfs` does it. On FUSE and network file
//! systems that call may do nothing, so each file and directory gets its own `fsync`. Callers
//! report every file and directory and then call `barrier`; one of the two is free.

use std::fs::File;
use std::io;
use std::sync::LazyLock;

use hbackup_os::{Anchor, Context, Dir};

use crate::{Result, Store};

/// By their `statfs` numbers: ext4, XFS, Btrfs, F2FS, tmpfs and overlayfs.
const LOCAL: [u32; 6] = [0xef53, 0x5846_5342, 0x9123_683e, 0xf2f5_2010, 0x0102_1994, 0x794c_7630];

pub(crate) struct Flusher {
    /// A handle of its own, opened before the first write: `syncfs` reports the failures since then.
    whole: Option<Dir>,
}

/// Before Linux 5.8, `syncfs` succeeds even when writes have failed.
static SYNCFS_REPORTS_ERRORS: LazyLock<bool> = LazyLock::new(|| {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release.split(['.', '-']).map(|number| number.trim().parse().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(5u32), Some(8))
});

impl Store {
    /// Whether one call flushes a whole batch. Where not, many files must be in flight at once.
    pub fn flushes_in_batches(&self) -> bool {
        let local =
            rustix::fs::fstatfs(&*self.root).is_ok_and(|fs| LOCAL.contains(&(fs.f_type as u32)));
        local && *SYNCFS_REPORTS_ERRORS
    }
}

impl Flusher {
    pub(crate) fn new(store: &Store) -> Result<Flusher> {
        let whole = store.flushes_in_batches().then(|| store.root.dir(b".")).transpose();
        Ok(Flusher { whole: whole.doing("open", store)? })
    }

    /// Threads for work that ends in a flush.
    pub(crate) fn threads(&self) -> usize {
        if self.whole.is_some() { hbackup_os::pipeline::workers() } else { 16 }
    }

    pub(crate) fn is_batched(&self) -> bool {
        self.whole.is_some()
    }

    pub(crate) fn file(&self, file: &File) -> io::Result<()> {
        if self.is_batched() { Ok(()) } else { Dir::sync_file(file) }
    }

    pub(crate) fn dir(&self, dir: &Dir) -> io::Result<()> {
        self.file(dir.as_file())
    }

    pub(crate) fn tree(&self, tree: &Anchor) -> io::Result<()> {
        if self.is_batched() { Ok(()) } else { tree.sync_dirs() }
    }

    pub(crate) fn barrier(&self) -> Result<()> {
        Ok(self.whole.as_ref().map_or(Ok(()), Dir::sync_file_system).doing("flush", "the store")?)
    }
}
