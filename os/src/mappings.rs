//! Makes a file's times tell the truth about writes that are still to come.
//!
//! The stat cache takes a file for unchanged if its times are. But a write through a shared mapping
//! moves the times only when it is the first to a clean page. Writing the pages back makes them all
//! clean, so that the next write shows.

use std::fs::File;

use rustix::fs::SeekFrom;

use crate::ffi;
use crate::filesystem::FileSystem;

/// Tries to make every later write to `file` move its times, and returns whether it has succeeded.
/// Whatever was written before this call is seen by a read after it.
pub fn expose_later_writes(file: &File, file_system: FileSystem) -> bool {
    match file_system {
        // These never write a page back, and a mapping can change one without any fault.
        FileSystem::Memory | FileSystem::Kernel => false,
        // `sync_file_range` would reach only the overlay's own inode, which has no pages.
        FileSystem::Overlay => ffi::write_back_through_fiemap(file).is_ok(),
        // The flush does the same where the first call is refused, but it waits for the disk.
        _ => ffi::write_back_dirty_pages(file).is_ok() || file.sync_data().is_ok(),
    }
}

/// Waits until a `write` that is under way in `file` has ended. It moves the file's position.
///
/// A `write` sets the times first and the bytes afterwards, and a read does not wait for it. A
/// search for data does, since it takes the inode's lock.
pub fn wait_for_running_write(file: &File) {
    rustix::fs::seek(file, SeekFrom::Data(0)).ok();
}
