//! The C calls that neither nix nor rustix wraps.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

/// Asks the kernel to start writing a range to disk, so that the flush that follows finds little to
/// do. It promises nothing, and that flush reports any failure.
pub(crate) fn start_write_back(file: &File, offset: u64, len: u64) {
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe {
        libc::sync_file_range(
            file.as_raw_fd(),
            offset as _,
            len as _,
            libc::SYNC_FILE_RANGE_WRITE,
        )
    };
}

/// Puts every dirty page of a file under write-back, without waiting for it to reach the disk.
pub(crate) fn write_back_dirty_pages(file: &File) -> io::Result<()> {
    // Without the wait, a page that is dirty again while still being written is passed over.
    let flags = libc::SYNC_FILE_RANGE_WAIT_BEFORE | libc::SYNC_FILE_RANGE_WRITE;
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    let result = unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) };
    if result == 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}

/// Extents that one call asks for.
const EXTENTS: usize = 64;

/// `struct fiemap` of `linux/fiemap.h`, with room for its extents.
#[repr(C)]
struct Fiemap {
    start: u64,
    length: u64,
    flags: u32,
    mapped: u32,
    capacity: u32,
    reserved: u32,
    extents: [FiemapExtent; EXTENTS],
}

#[derive(Clone, Copy, Default)]
#[repr(C)]
struct FiemapExtent {
    logical: u64,
    physical: u64,
    length: u64,
    reserved: [u64; 2],
    flags: [u32; 4],
}

fn fiemap(file: BorrowedFd<'_>, range: Range<u64>, flags: u32) -> io::Result<Vec<Range<u64>>> {
    // The number holds the size of the structure without its extents.
    const FS_IOC_FIEMAP: rustix::ioctl::Opcode =
        rustix::ioctl::opcode::read_write::<[u64; 4]>(b'f', 11);
    let mut map = Fiemap {
        start: range.start,
        length: range.end - range.start,
        flags,
        mapped: 0,
        capacity: EXTENTS as u32,
        reserved: 0,
        extents: [FiemapExtent::default(); EXTENTS],
    };
    // SAFETY: `map` has the layout that this request takes, and room for as many extents as it says.
    unsafe {
        rustix::ioctl::ioctl(
            file,
            rustix::ioctl::Updater::<FS_IOC_FIEMAP, _>::new(&mut map),
        )
    }?;
    let mapped = map.extents.iter().take(map.mapped as usize);
    Ok(mapped
        .map(|extent| extent.logical..extent.logical.saturating_add(extent.length))
        .collect())
}

/// The first few stretches of a file within `range` that have space on disk, written or not.
pub(crate) fn extents(file: BorrowedFd<'_>, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
    fiemap(file, range, 0)
}

/// Writes a file's dirty pages back, and waits for them. Unlike `fsync` it commits no journal, and
/// unlike `sync_file_range` it reaches the real file below an overlay.
pub(crate) fn write_back_through_fiemap(file: &File) -> io::Result<()> {
    const FIEMAP_FLAG_SYNC: u32 = 1;
    fiemap(file.as_fd(), 0..1, FIEMAP_FLAG_SYNC).map(drop)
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

/// Waits until a file reports an exceptional condition.
pub(crate) fn wait_for_priority_event(file: &File) -> io::Result<()> {
    let mut request = libc::pollfd {
        fd: file.as_raw_fd(),
        events: libc::POLLPRI,
        revents: 0,
    };
    // SAFETY: the pointer is to one `pollfd`, as the count says, and that outlives the call.
    let result = unsafe { libc::poll(&raw mut request, 1, -1) };
    if result >= 0 {
        Ok(())
    } else {
        Err(io::Error::last_os_error())
    }
}
