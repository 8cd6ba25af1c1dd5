//! What `stat` says, in the terms of an entry.
//!
//! The widths of `Stat`'s fields differ between architectures, so the rest of hbackup reads them
//! through these functions. On any one architecture, some of the casts here do nothing.
#![allow(clippy::unnecessary_cast)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use hbackup_proto_core::{Meta, Mtime};
use rustix::fs::{FileType, SeekFrom, Stat};

use crate::ffi;

/// The bits of a mode that `chmod` sets. The others give the type.
pub(crate) const PERMISSION_BITS: u32 = 0o7777;
/// The unit of `st_blocks`, whatever the size of the file system's own blocks is.
const STAT_BLOCK: u64 = 512;
/// Up to this size, a file that has enough blocks for all its bytes is taken to have no hole.
const LARGEST_JUDGED_BY_BLOCKS: u64 = 1 << 20;

/// The metadata of an open file or directory.
pub fn stat(handle: impl AsFd) -> io::Result<Stat> {
    Ok(rustix::fs::fstat(handle)?)
}

pub fn kind(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

/// Whether it is a regular file.
pub fn is_file(stat: &Stat) -> bool {
    kind(stat) == FileType::RegularFile
}

pub fn size(stat: &Stat) -> u64 {
    stat.st_size as u64
}

/// How many names the inode has.
pub fn links(stat: &Stat) -> u64 {
    stat.st_nlink as u64
}

/// How many bytes it takes on disk.
pub(crate) fn allocated(stat: &Stat) -> u64 {
    stat.st_blocks as u64 * STAT_BLOCK
}

/// The number of the device that holds the inode. It may be another after the next mount.
pub fn device(stat: &Stat) -> u64 {
    stat.st_dev as u64
}

/// The inode's number on its device.
pub fn number(stat: &Stat) -> u64 {
    stat.st_ino as u64
}

/// The device and the inode number. Two names are one file if they agree in both.
pub fn identity(stat: &Stat) -> (u64, u64) {
    (device(stat), number(stat))
}

/// When the content was last changed, unless a program has set another time since.
pub fn mtime(stat: &Stat) -> Mtime {
    Mtime {
        secs: stat.st_mtime as i64,
        nanos: stat.st_mtime_nsec as u32,
    }
}

/// When the content or the metadata was last changed. No program can set this time.
pub fn ctime(stat: &Stat) -> Mtime {
    Mtime {
        secs: stat.st_ctime as i64,
        nanos: stat.st_ctime_nsec as u32,
    }
}

/// The metadata of an entry, without the owners' names and the extended attributes.
pub fn meta(stat: &Stat) -> Meta {
    Meta {
        mode: stat.st_mode & PERMISSION_BITS,
        uid: stat.st_uid,
        gid: stat.st_gid,
        mtime: mtime(stat),
        ..Meta::default()
    }
}

/// Whether the file has a hole. It may move the file's position.
///
/// Few blocks alone do not show a hole, since they may be compressed. Nor does `SEEK_HOLE`, which
/// also stops at space that is allocated but unwritten, unless that is cached. So what it finds is
/// confirmed by the file's extents, or by its few blocks where the extents cannot be had.
pub fn is_sparse(handle: impl AsFd, stat: &Stat) -> bool {
    let size = size(stat);
    let has_few_blocks = allocated(stat) < size;
    if !has_few_blocks && size <= LARGEST_JUDGED_BY_BLOCKS {
        return false;
    }
    let Ok(first_hole) = rustix::fs::seek(&handle, SeekFrom::Hole(0)) else {
        return false;
    };
    // The end of every file counts as a hole.
    if first_hole >= size {
        return false;
    }
    has_gap(handle.as_fd(), first_hole..size).unwrap_or(has_few_blocks)
}

/// Whether some of `range` has no space on disk.
fn has_gap(file: BorrowedFd<'_>, range: Range<u64>) -> io::Result<bool> {
    let mut covered_to = range.start;
    while covered_to < range.end {
        let asked_from = covered_to;
        for extent in ffi::extents(file, asked_from..range.end)? {
            if extent.start > covered_to {
                return Ok(true);
            }
            covered_to = covered_to.max(extent.end);
        }
        // If no extent is left, the rest of the range is a gap.
        if covered_to == asked_from {
            return Ok(true);
        }
    }
    Ok(false)
}
