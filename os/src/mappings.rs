//! Makes a file's times tell the truth about writes that are still to come.
//!
//! A write through a shared mapping moves a file's times only when it is the first to a clean page.
//! Writing the pages back makes them all clean, so the next write shows.

use std::fs::File;

use rustix::fs::SeekFrom;

use crate::ffi;
use crate::filesystem::FileSystem;

/// Says whether every later write to `file` will move its times. Whatever was written before this
/// call, a read after it sees.
pub fn expose_later_writes(file: &File, on: FileSystem) -> bool {
    match on {
        // These never write a page back, and a mapping can change one without any fault.
        FileSystem::Memory | FileSystem::Kernel => false,
        // `sync_file_range` would reach only the overlay's own inode, which has no pages.
        FileSystem::Overlay => ffi::write_back_through_fiemap(file).is_ok(),
        _ => ffi::write_back_dirty_pages(file)
            .or_else(|_| file.sync_data())
            .is_ok(),
    }
}

/// A `write` sets the times first and the bytes afterwards, and a read does not wait for it. A
/// search for data does, since it takes the inode's lock. It moves the file's position.
pub fn wait_for_running_write(file: &File) {
    rustix::fs::seek(file, SeekFrom::Data(0)).ok();
}
