//! What `stat` says, in the terms of an entry.
// The widths of `Stat`'s fields differ between architectures.
#![allow(clippy::unnecessary_cast)]

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use hbackup_proto_core::{Meta, Mtime};
use rustix::fs::{FileType, Stat};

use crate::ffi;

pub fn stat(handle: impl AsFd) -> io::Result<Stat> {
    Ok(rustix::fs::fstat(handle)?)
}

pub fn kind(stat: &Stat) -> FileType {
    FileType::from_raw_mode(stat.st_mode)
}

pub fn is_file(stat: &Stat) -> bool {
    kind(stat) == FileType::RegularFile
}

pub fn size(stat: &Stat) -> u64 {
    stat.st_size as u64
}

pub fn links(stat: &Stat) -> u64 {
    stat.st_nlink as u64
}

/// Bytes that it takes on disk.
pub(crate) fn allocated(stat: &Stat) -> u64 {
    stat.st_blocks as u64 * 512
}

/// The device and the inode number.
pub fn identity(stat: &Stat) -> (u64, u64) {
    (stat.st_dev as u64, stat.st_ino as u64)
}

pub fn mtime(stat: &Stat) -> Mtime {
    Mtime {
        secs: stat.st_mtime as i64,
        nanos: stat.st_mtime_nsec as u32,
    }
}

pub fn ctime(stat: &Stat) -> Mtime {
    Mtime {
        secs: stat.st_ctime as i64,
        nanos: stat.st_ctime_nsec as u32,
    }
}

/// The metadata, less the owners' names and the extended attributes.
pub fn meta(stat: &Stat) -> Meta {
    let (mode, uid, gid) = (stat.st_mode & 0o7777, stat.st_uid, stat.st_gid);
    Meta {
        mode,
        uid,
        gid,
        mtime: mtime(stat),
        ..Meta::default()
    }
}

/// Whether the file has a hole. Few blocks alone do not show that: they may be compressed. Nor does
/// `SEEK_HOLE`, which also stops at space that is allocated but unwritten, unless that is cached.
pub fn is_sparse(handle: impl AsFd, stat: &Stat) -> bool {
    let has_few_blocks = allocated(stat) < size(stat);
    if !has_few_blocks && size(stat) <= 1 << 20 {
        return false;
    }
    match rustix::fs::seek(&handle, rustix::fs::SeekFrom::Hole(0)) {
        Ok(start) if start < size(stat) => {
            has_gap(handle.as_fd(), start..size(stat)).unwrap_or(has_few_blocks)
        }
        _ => false,
    }
}

/// Whether some of `range` has no space on disk.
fn has_gap(file: BorrowedFd<'_>, mut range: Range<u64>) -> io::Result<bool> {
    while !range.is_empty() {
        let before = range.start;
        for extent in ffi::extents(file, range.clone())? {
            if extent.start > range.start {
                return Ok(true);
            }
            range.start = range.start.max(extent.end);
        }
        if range.start == before {
            return Ok(true);
        }
    }
    Ok(false)
}
