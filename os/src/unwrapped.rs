//! The C calls that neither nix nor rustix wraps.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::AsRawFd;

/// Asks the kernel to start writing a range to disk, so that the flush that follows finds little to
/// do. It promises nothing, and that flush reports any failure.
pub(crate) fn start_write_back(file: &File, offset: u64, len: u64) {
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe {
        libc::sync_file_range(file.as_raw_fd(), offset as _, len as _, libc::SYNC_FILE_RANGE_WRITE)
    };
}

/// Left alone, glibc hands each freed parcel back to the kernel and faults the next one in page by
/// page, and gives every thread a heap whose free space no other can use.
pub(crate) fn tune_allocator(_heaps: usize) {
    #[cfg(target_env = "gnu")]
    for (setting, value) in [
        (libc::M_MMAP_THRESHOLD, 2 << 20),
        (libc::M_TRIM_THRESHOLD, 8 << 20),
        (libc::M_ARENA_MAX, _heaps as i32),
    ] {
        // SAFETY: the call takes no pointer, and comes before any thread is started.
        unsafe { libc::mallopt(setting, value) };
    }
}
