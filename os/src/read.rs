//! Reads files at given offsets, so that a file's own position does not matter and threads can
//! read through one descriptor.

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::{Advice, fadvise};

/// The most bytes that `read_range` holds at a time.
const LARGEST_BUFFER: u64 = 256 << 10;
/// How many bytes of one file the disk is asked to fetch without seeking to another.
const READ_AHEAD_RUN: u64 = 8 << 20;
/// A run is asked for in requests of this size, because the kernel cuts a larger one down to the
/// device's largest transfer.
const READ_AHEAD_REQUEST: u64 = 512 << 10;

/// Reads from `offset` until `buffer` is full or the file ends, and returns how many bytes it read.
pub fn read_at(file: &File, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match file.read_at(&mut buffer[filled..], offset + filled as u64) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}

/// Hands `range` of a file to `take`, one stretch after another. It is no error if the file ends
/// before the range does.
pub fn read_range(file: &File, range: Range<u64>, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; (range.end - range.start).min(LARGEST_BUFFER) as usize];
    let mut offset = range.start;
    while offset < range.end {
        let wanted = (range.end - offset).min(buffer.len() as u64) as usize;
        let read = read_at(file, &mut buffer[..wanted], offset)?;
        if read == 0 {
            break;
        }
        take(&buffer[..read]);
        offset += read as u64;
    }
    Ok(())
}

/// Tells the kernel that `range` is about to be read from a file of `size` bytes, which is being
/// read from start to end. It is only a hint, so a failure is ignored.
///
/// Large files are read in turns, a little of each at a time, to keep the hash lanes full. A
/// spinning disk would seek for each turn. So whenever the reading reaches a new run of the file,
/// the kernel is asked to fetch that whole run.
pub fn read_ahead(file: &File, range: Range<u64>, size: u64) {
    let run_start = range.start.next_multiple_of(READ_AHEAD_RUN);
    if run_start >= range.end || size <= READ_AHEAD_REQUEST {
        return;
    }
    let run_end = size.min(run_start + READ_AHEAD_RUN);
    let len = NonZeroU64::new(READ_AHEAD_REQUEST);
    for start in (run_start..run_end).step_by(READ_AHEAD_REQUEST as usize) {
        fadvise(file, start, len, Advice::WillNeed).ok();
    }
}
