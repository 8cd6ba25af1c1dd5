//! `sync_file_range`, which neither nix nor rustix wraps.

use std::fs::File;
use std::os::fd::AsRawFd;

/// Asks the kernel to start writing a range to disk, so that the flush that follows finds little to
/// do. It promises nothing, and that flush reports any failure.
#[allow(unsafe_code)]
pub(crate) fn start(file: &File, offset: u64, len: u64) {
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe {
        libc::sync_file_range(file.as_raw_fd(), offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE)
    };
}
