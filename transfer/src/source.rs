//! Where content is read from: a file, or whatever else a store keeps it in.

use std::fs::File;
use std::io;
use std::ops::Range;

use hbackup_os_core::{inode, read};

/// Bytes that can be read at any offset, any number of times.
pub trait ContentSource {
    /// Returns how many bytes there are. For damaged content that is not the size in the listing.
    fn size(&self) -> io::Result<u64>;

    /// Reads from `offset` until `buffer` is full or the bytes end, and returns how many it has
    /// read. At or past the end that is zero, and no error.
    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize>;

    /// Says that `range` is read next, and then all that follows it up to `end`. It is only a hint:
    /// it cannot fail, and may be ignored.
    fn read_ahead(&self, range: Range<u64>, end: u64);
}

impl ContentSource for File {
    fn size(&self) -> io::Result<u64> {
        let stat = inode::stat(self)?;
        Ok(inode::size(&stat))
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        read::read_at(self, buffer, offset)
    }

    fn read_ahead(&self, range: Range<u64>, end: u64) {
        read::read_ahead(self, range, end);
    }
}

impl ContentSource for Box<dyn ContentSource> {
    fn size(&self) -> io::Result<u64> {
        self.as_ref().size()
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        self.as_ref().fill_at(buffer, offset)
    }

    fn read_ahead(&self, range: Range<u64>, end: u64) {
        self.as_ref().read_ahead(range, end);
    }
}
