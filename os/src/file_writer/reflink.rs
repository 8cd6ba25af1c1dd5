//! `FICLONERANGE`, which neither nix nor rustix wraps. Unlike `copy_file_range`, it never falls back
//! to copying in the kernel, which would fill holes.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::AsRawFd;

/// Makes `target` share the blocks of `source` in `range`, from `offset` on. The range must not be
/// empty, which would stand for the rest of the file.
pub(super) fn range(
    source: &File,
    range: Range<u64>,
    target: &File,
    offset: u64,
) -> io::Result<()> {
    let request = libc::file_clone_range {
        src_fd: source.as_raw_fd().into(),
        src_offset: range.start,
        src_length: range.end - range.start,
        dest_offset: offset,
    };
    // SAFETY: the call only reads `request`, which outlives it, and both descriptors are open.
    let result = unsafe { libc::ioctl(target.as_raw_fd(), libc::FICLONERANGE, &request) };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
