//! Writes a new file from start to end.
//!
//! Blocks of zeros can become holes, and ranges of another file can be taken over without copying
//! where the file system allows. A large file starts on its way to disk while it is still being
//! written, so that the flush at the end is short.

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::Advice;

use crate::{fault, ffi};

/// The unit in which file systems make holes and clone ranges.
const BLOCK: u64 = 4096;
/// Each time that this many more bytes are written, the kernel is asked to send them to disk.
const WRITE_BACK_STEP: u64 = 8 << 20;
/// How far back pages are evicted. Those that had not reached the disk one time get another chance.
const EVICTION_REACH: u64 = 16 * WRITE_BACK_STEP;
/// The most bytes that a copy holds at a time.
const LARGEST_COPY_BUFFER: u64 = 256 << 10;

/// Whether every byte is zero.
pub fn is_zero(bytes: &[u8]) -> bool {
    // A part is tested without a branch, which lets the compiler use vector instructions.
    bytes
        .chunks(256)
        .all(|part| part.iter().fold(0, |any, byte| any | byte) == 0)
}

/// Appends to a file. It flushes nothing, and the file has its full length only after `finish`.
pub struct FileWriter {
    file: File,
    /// Whether blocks of zeros are left out, and so become holes.
    makes_holes: bool,
    /// Whether the file leaves the page cache as it reaches the disk.
    is_uncached: bool,
    /// Where the next byte goes.
    position: u64,
    /// The file's length, which lags behind `position` inside a hole.
    len: u64,
    /// Up to where the kernel has been asked to send the file to disk.
    written_back: u64,
}

/// Consecutive bytes that are either all written or all left out.
struct BlockRun {
    len: usize,
    is_hole: bool,
}

impl FileWriter {
    /// Starts an empty file, in which every byte is written.
    pub fn dense(file: File) -> FileWriter {
        FileWriter {
            file,
            makes_holes: false,
            is_uncached: false,
            position: 0,
            len: 0,
            written_back: 0,
        }
    }

    /// Starts an empty file, in which blocks of zeros become holes.
    pub fn sparse(file: File) -> FileWriter {
        FileWriter {
            makes_holes: true,
            ..FileWriter::dense(file)
        }
    }

    /// Goes on after the `len` bytes that the file already has. It must come before any write.
    pub fn starting_at(self, len: u64) -> FileWriter {
        FileWriter {
            position: len,
            len,
            written_back: len,
            ..self
        }
    }

    /// Has the file leave the page cache as it reaches the disk. A large file then reuses a few
    /// pages, and does not push everything else out of the cache.
    #[doc(hidden)]
    pub fn uncached(self) -> FileWriter {
        FileWriter {
            is_uncached: true,
            ..self
        }
    }

    /// Continues the file with `bytes`.
    pub fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        fault::point("write")?;
        while !bytes.is_empty() {
            let run = self.next_run(bytes);
            let run_end = self.position + run.len as u64;
            if !run.is_hole {
                self.file.write_all_at(&bytes[..run.len], self.position)?;
                self.len = run_end;
            }
            self.position = run_end;
            bytes = &bytes[run.len..];
        }
        // An interrupted upload resumes at the file's length, so a long hole must count too.
        if self.position >= self.len + WRITE_BACK_STEP {
            self.file.set_len(self.position)?;
            self.len = self.position;
        }
        if self.len >= self.written_back + WRITE_BACK_STEP {
            self.start_write_back();
        }
        Ok(())
    }

    /// Continues the file with the bytes of `source` in `range`, all of which must exist.
    pub fn copy(&mut self, source: &File, range: Range<u64>) -> io::Result<()> {
        let mut buffer = vec![0; (range.end - range.start).min(LARGEST_COPY_BUFFER) as usize];
        let mut offset = range.start;
        while offset < range.end {
            let mut len = (range.end - offset).min(buffer.len() as u64);
            // A short first read makes all the others start at a block.
            if !offset.is_multiple_of(BLOCK) {
                len = len.min(BLOCK - offset % BLOCK);
            }
            let bytes = &mut buffer[..len as usize];
            source.read_exact_at(bytes, offset)?;
            self.write(bytes)?;
            offset += len;
        }
        Ok(())
    }

    /// As `copy`, for a file system on which two files can use the same blocks. The whole blocks
    /// are cloned, if they are aligned alike in both files, and only the rest is copied.
    #[doc(hidden)]
    pub fn reflink(&mut self, source: &File, range: Range<u64>) -> io::Result<()> {
        let blocks = range.start.next_multiple_of(BLOCK)..start_of_block(range.end);
        let are_aligned = range.start % BLOCK == self.position % BLOCK;
        if !are_aligned || blocks.is_empty() {
            return self.copy(source, range);
        }
        self.copy(source, range.start..blocks.start)?;
        if ffi::clone_range(source, blocks.clone(), &self.file, self.position).is_err() {
            // The plain copy makes holes of zeros, and reports whatever else is wrong.
            return self.copy(source, blocks.start..range.end);
        }
        self.position += blocks.end - blocks.start;
        self.len = self.position;
        self.copy(source, blocks.end..range.end)
    }

    /// Gives the file its full length, in case it ends in a hole, and returns it unflushed.
    pub fn finish(self) -> io::Result<File> {
        if self.len < self.position {
            self.file.set_len(self.position)?;
        }
        Ok(self.file)
    }

    /// The longest start of `bytes` whose blocks are either all zero or all not.
    fn next_run(&self, bytes: &[u8]) -> BlockRun {
        if !self.makes_holes {
            return BlockRun {
                len: bytes.len(),
                is_hole: false,
            };
        }
        let left_in_block = (BLOCK - self.position % BLOCK) as usize;
        let (first, rest) = bytes.split_at(bytes.len().min(left_in_block));
        let is_hole = is_zero(first);
        let mut len = first.len();
        for block in rest.chunks(BLOCK as usize) {
            if is_zero(block) != is_hole {
                break;
            }
            len += block.len();
        }
        BlockRun { len, is_hole }
    }

    /// Sends the whole blocks that have been written since the last call on their way to disk.
    fn start_write_back(&mut self) {
        let end = start_of_block(self.len);
        ffi::start_write_back(&self.file, self.written_back, end - self.written_back);
        self.written_back = end;
        if self.is_uncached {
            self.evict_written_pages();
        }
    }

    /// Frees the memory of what has reached the disk. The kernel keeps what is still on its way,
    /// and the last step surely is, so that is left out.
    fn evict_written_pages(&self) {
        let end = self.written_back.saturating_sub(WRITE_BACK_STEP);
        let start = end.saturating_sub(EVICTION_REACH);
        if let Some(len) = NonZeroU64::new(end - start) {
            rustix::fs::fadvise(&self.file, start, Some(len), Advice::DontNeed).ok();
        }
    }
}

/// Where the block starts that holds the byte at `offset`.
fn start_of_block(offset: u64) -> u64 {
    offset / BLOCK * BLOCK
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;
    use crate::inode;

    #[test]
    fn zeros_become_holes_however_the_bytes_arrive() {
        let mut bytes = vec![0; 3 << 20];
        bytes[1_000_001] = 7;
        let mut writer = FileWriter::sparse(tempfile::tempfile().unwrap());
        for part in bytes.chunks(70_001) {
            writer.write(part).unwrap();
        }
        let mut file = writer.finish().unwrap();
        let mut read = Vec::new();
        file.read_to_end(&mut read).unwrap();
        assert!(read == bytes);
        assert!(inode::allocated(&inode::stat(&file).unwrap()) < 1 << 20);
    }

    #[test]
    fn a_cloned_range_has_the_same_bytes_at_any_alignment() {
        let bytes: Vec<u8> = (0..40_000).map(|i| (i % 251) as u8).collect();
        let source = tempfile::tempfile().unwrap();
        source.write_all_at(&bytes, 0).unwrap();
        for lead in [0, 100, 101] {
            let mut writer = FileWriter::sparse(tempfile::tempfile().unwrap());
            writer.write(&vec![1; lead]).unwrap();
            writer.reflink(&source, 100..39_000).unwrap();
            let mut read = Vec::new();
            writer.finish().unwrap().read_to_end(&mut read).unwrap();
            assert!(read[lead..] == bytes[100..39_000]);
        }
    }
}
