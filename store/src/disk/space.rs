//! Free space: keeps some in reserve, and says what ran out when the disk is full.

use std::io;

use hbackup_os_core::{Context, Errno, is_errno};
use hbackup_repo::{DiskSpace, Error};

use super::layout::Layout;
use crate::Result;

/// With fewer inodes left than this, a full disk is taken to have run out of inodes.
const FEWEST_INODES: u64 = 16;
/// By default 1% of the disk stays free, but no more than this.
const LARGEST_DEFAULT_RESERVE: u64 = 2 << 30;

/// Returns the size of the store's disk, and what is left of it.
pub(crate) fn measure(layout: &Layout) -> Result<DiskSpace> {
    let stat = rustix::fs::fstatvfs(&*layout.root).doing("examine", layout)?;
    let counts_inodes = stat.f_files > 0;
    Ok(DiskSpace {
        bytes: stat.f_bavail.saturating_mul(stat.f_frsize),
        total_bytes: stat.f_blocks.saturating_mul(stat.f_frsize),
        inodes: counts_inodes.then_some(stat.f_favail),
    })
}

/// Makes "no space left" say what ran out, and returns any other error as it is. It must be called
/// before anything is cleaned up, while the disk is still full.
pub(crate) fn explain(layout: &Layout, error: Error) -> Error {
    let Ok(free) = measure(layout) else {
        return error;
    };
    if !matches!(&error, Error::Io(failure) if is_errno(&failure.source, Errno::NOSPC)) {
        return error;
    }
    if free.inodes.is_some_and(|inodes| inodes < FEWEST_INODES) {
        Error::Full("inodes")
    } else {
        Error::Full("bytes of space")
    }
}

/// Says whether a write failed for lack of space or of quota.
pub(crate) fn is_full(error: &io::Error) -> bool {
    is_errno(error, Errno::NOSPC) || is_errno(error, Errno::DQUOT)
}

/// Stops uploads before the disk is full, so that other programs and prune have room. It only
/// looks at the disk, and sets nothing aside.
#[derive(Clone)]
pub(crate) struct SpaceReserve {
    layout: Layout,
    /// The bytes that must stay free, or `None` for the default.
    min_free: Option<u64>,
}

impl SpaceReserve {
    pub(crate) fn new(layout: &Layout, min_free: Option<u64>) -> SpaceReserve {
        SpaceReserve {
            layout: layout.clone(),
            min_free,
        }
    }

    /// Fails if `bytes` more of content would cut into the reserve.
    pub(crate) fn check_for_content(&self, bytes: u64) -> Result<()> {
        self.check(bytes, |reserve| reserve)
    }

    /// As `check_for_content`, but listings may use half of the reserve, so that backups with
    /// nothing to upload go on.
    pub(crate) fn check_for_listing(&self, bytes: u64) -> Result<()> {
        self.check(bytes, |reserve| reserve / 2)
    }

    /// `part_to_keep` says how much of the reserve must be left once `bytes` are written.
    fn check(&self, bytes: u64, part_to_keep: fn(u64) -> u64) -> Result<()> {
        if bytes == 0 {
            return Ok(());
        }
        let disk = measure(&self.layout)?;
        let default = (disk.total_bytes / 100).min(LARGEST_DEFAULT_RESERVE);
        let min_free = self.min_free.unwrap_or(default);
        // Some FUSE file systems report no size at all.
        if disk.total_bytes == 0 || min_free == 0 {
            return Ok(());
        }
        let free = disk.bytes;
        if free < part_to_keep(min_free).saturating_add(bytes) {
            return Err(Error::LowSpace { free, min_free });
        }
        Ok(())
    }
}
