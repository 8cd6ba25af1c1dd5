//! Free space: keeping some, and saying which kind ran out.

use hbackup_os_core::{Context, Errno, is_errno};
use hbackup_repo::DiskSpace;

use crate::{Error, PlainStore, Result};

impl PlainStore {
    pub(crate) fn free(&self) -> Result<DiskSpace> {
        let stat = rustix::fs::fstatvfs(&*self.root).doing("examine", self)?;
        Ok(DiskSpace {
            bytes: stat.f_bavail.saturating_mul(stat.f_frsize),
            total_bytes: stat.f_blocks.saturating_mul(stat.f_frsize),
            inodes: (stat.f_files > 0).then_some(stat.f_favail),
        })
    }

    /// Makes "no space left" say what ran out. It must come before anything is cleaned up.
    pub fn explain(&self, error: Error) -> Error {
        match (&error, self.free()) {
            (Error::Io(failure), Ok(free)) if is_errno(&failure.source, Errno::NOSPC) => {
                let inodes = free.inodes.is_some_and(|inodes| inodes < 16);
                Error::Full(if inodes { "inodes" } else { "bytes of space" })
            }
            _ => error,
        }
    }
}

/// Stops uploads before the disk is full, so that other programs and prune have room.
#[derive(Clone)]
pub(crate) struct Space {
    store: PlainStore,
    min_free: Option<u64>,
}

impl Space {
    /// By default 1% of the disk stays free, and at most 2 GiB.
    pub(crate) fn new(store: &PlainStore, min_free: Option<u64>) -> Space {
        Space {
            store: store.clone(),
            min_free,
        }
    }

    pub(crate) fn reserve(&self, bytes: u64) -> Result<()> {
        self.reserve_within(bytes, 1)
    }

    /// Listings may use half of the reserve, so that backups with nothing to upload go on.
    pub(crate) fn reserve_for_listing(&self, bytes: u64) -> Result<()> {
        self.reserve_within(bytes, 2)
    }

    fn reserve_within(&self, bytes: u64, divisor: u64) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        let DiskSpace {
            bytes: free,
            total_bytes,
            ..
        } = self.store.free()?;
        let min_free = self.min_free.unwrap_or((total_bytes / 100).min(2 << 30));
        // Some FUSE file systems report no size at all.
        if total_bytes > 0 && min_free > 0 && free < (min_free / divisor).saturating_add(bytes) {
            return Err(Error::LowSpace { free, min_free });
        }
        Ok(())
    }
}
