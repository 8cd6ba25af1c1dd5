//! The C calls that neither nix nor rustix wraps. This is all the unsafe code of this crate.
#![allow(unsafe_code)]

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use hbackup_proto_core::Mtime;
use rustix::ioctl::{self, Opcode, Updater};

/// Turns what a C call returns into a result. A negative number means that `errno` has the cause.
fn check(returned: libc::c_int) -> io::Result<()> {
    if returned < 0 {
        return Err(io::Error::last_os_error());
    }
    Ok(())
}

/// Asks the kernel to start writing a range to disk, so that the flush that follows finds little to
/// do. It promises nothing, and that flush reports any failure.
pub(crate) fn start_write_back(file: &File, offset: u64, len: u64) {
    let flags = libc::SYNC_FILE_RANGE_WRITE;
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    unsafe { libc::sync_file_range(file.as_raw_fd(), offset as _, len as _, flags) };
}

/// Puts every dirty page of a file under write-back, without waiting for it to reach the disk.
pub(crate) fn write_back_dirty_pages(file: &File) -> io::Result<()> {
    // Without the wait, a page that is dirty again while still being written is passed over.
    let flags = libc::SYNC_FILE_RANGE_WAIT_BEFORE | libc::SYNC_FILE_RANGE_WRITE;
    // SAFETY: the call takes no pointer, and `file` keeps the descriptor open.
    check(unsafe { libc::sync_file_range(file.as_raw_fd(), 0, 0, flags) })
}

/// Makes `target` use the very blocks that `source` has in `range`, from `offset` on. The range
/// must not be empty, which would stand for the rest of the file.
///
/// Unlike `copy_file_range`, this never falls back to copying in the kernel, which fills holes.
pub(crate) fn clone_range(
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
    check(unsafe { libc::ioctl(target.as_raw_fd(), libc::FICLONERANGE, &request) })
}

/// The most extents that one call asks for.
const MOST_EXTENTS: usize = 64;

/// `struct fiemap` of `linux/fiemap.h`, with room for its extents.
#[repr(C)]
struct Fiemap {
    start: u64,
    length: u64,
    flags: u32,
    /// How many of `extents` the kernel has filled.
    mapped: u32,
    capacity: u32,
    reserved: u32,
    extents: [FiemapExtent; MOST_EXTENTS],
}

/// `struct fiemap_extent` of `linux/fiemap.h`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct FiemapExtent {
    /// Where the extent starts in the file.
    logical: u64,
    physical: u64,
    length: u64,
    reserved: [u64; 2],
    flags: [u32; 4],
}

/// The first few stretches of a file within `range` that have space on disk, written or not.
pub(crate) fn extents(file: BorrowedFd<'_>, range: Range<u64>) -> io::Result<Vec<Range<u64>>> {
    fiemap(file, range, 0)
}

/// Writes a file's dirty pages back, and waits for them. Unlike `fsync` it commits no journal, and
/// unlike `sync_file_range` it reaches the real file below an overlay.
pub(crate) fn write_back_through_fiemap(file: &File) -> io::Result<()> {
    // The flag has the kernel write back the whole file before it maps even one byte.
    const FIEMAP_FLAG_SYNC: u32 = 1;
    fiemap(file.as_fd(), 0..1, FIEMAP_FLAG_SYNC)?;
    Ok(())
}

fn fiemap(file: BorrowedFd<'_>, range: Range<u64>, flags: u32) -> io::Result<Vec<Range<u64>>> {
    // The request's number holds the size of the structure without its extents.
    const FS_IOC_FIEMAP: Opcode = ioctl::opcode::read_write::<[u64; 4]>(b'f', 11);
    let mut map = Fiemap {
        start: range.start,
        length: range.end - range.start,
        flags,
        mapped: 0,
        capacity: MOST_EXTENTS as u32,
        reserved: 0,
        extents: [FiemapExtent::default(); MOST_EXTENTS],
    };
    // SAFETY: `map` has the layout that this request takes, and room for as many extents as its
    // `capacity` says.
    unsafe { ioctl::ioctl(file, Updater::<FS_IOC_FIEMAP, _>::new(&mut map)) }?;
    let mapped = map.extents.iter().take(map.mapped as usize);
    let ranges = mapped.map(|extent| extent.logical..extent.logical.saturating_add(extent.length));
    Ok(ranges.collect())
}

/// `struct btrfs_ioctl_get_subvol_info_args` of `linux/btrfs.h`, with only the field that is read.
#[repr(C)]
struct SubvolumeInfo {
    before_times: [u64; 47],
    ctime: BtrfsTime,
    otime: BtrfsTime,
    stime_and_rtime: [BtrfsTime; 2],
    reserved: [u64; 8],
}

/// `struct btrfs_ioctl_timespec` of `linux/btrfs.h`.
#[derive(Clone, Copy, Default)]
#[repr(C)]
struct BtrfsTime {
    secs: u64,
    nanos: u32,
}

/// When the Btrfs subvolume or snapshot that holds `file` was made. Any user may ask.
pub(crate) fn subvolume_creation(file: &File) -> io::Result<Mtime> {
    const BTRFS_IOC_GET_SUBVOL_INFO: Opcode = ioctl::opcode::read::<SubvolumeInfo>(0x94, 60);
    let mut info = SubvolumeInfo {
        before_times: [0; 47],
        ctime: BtrfsTime::default(),
        otime: BtrfsTime::default(),
        stime_and_rtime: Default::default(),
        reserved: [0; 8],
    };
    // SAFETY: the request's number holds the size of `info`, and the kernel writes no more.
    unsafe {
        ioctl::ioctl(
            file,
            Updater::<BTRFS_IOC_GET_SUBVOL_INFO, _>::new(&mut info),
        )
    }?;
    Ok(Mtime {
        secs: info.otime.secs as i64,
        nanos: info.otime.nanos,
    })
}

/// Has glibc keep freed memory for reuse, in at most `heaps` heaps. It must be called before any
/// thread is started.
///
/// Left alone, glibc hands each freed parcel back to the kernel and faults the next one in page by
/// page. It also gives every thread a heap whose free space no other can use.
#[cfg(target_env = "gnu")]
pub(crate) fn tune_allocator(heaps: usize) {
    let settings = [
        (libc::M_MMAP_THRESHOLD, 2 << 20),
        (libc::M_TRIM_THRESHOLD, 8 << 20),
        (libc::M_ARENA_MAX, heaps as i32),
    ];
    for (setting, value) in settings {
        // SAFETY: the call takes no pointer, and comes before any thread is started.
        unsafe { libc::mallopt(setting, value) };
    }
}

/// Other C libraries have no such settings.
#[cfg(not(target_env = "gnu"))]
pub(crate) fn tune_allocator(_heaps: usize) {}

/// Waits until a file reports an exceptional condition, as the mount table does when it changes.
pub(crate) fn wait_for_priority_event(file: &File) -> io::Result<()> {
    const NO_TIMEOUT: libc::c_int = -1;
    let mut request = libc::pollfd {
        fd: file.as_raw_fd(),
        events: libc::POLLPRI,
        revents: 0,
    };
    // SAFETY: the pointer is to one `pollfd`, as the count says, and that outlives the call.
    check(unsafe { libc::poll(&raw mut request, 1, NO_TIMEOUT) })
}
