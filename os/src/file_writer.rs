//! Writes a new file from start to end: zeros become holes, ranges of another file are shared where
//! the file system can do that, and a large file starts on its way to disk early.

mod reflink;

use std::fs::File;
use std::io;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use rustix::fs::Advice;

use crate::{fault, ffi};

const BLOCK: u64 = 4096;
const WRITE_BACK: u64 = 8 << 20;

pub fn is_zero(bytes: &[u8]) -> bool {
    bytes
        .chunks(256)
        .all(|part| part.iter().fold(0, |any, byte| any | byte) == 0)
}

pub struct FileWriter {
    file: File,
    holes: bool,
    uncached: bool,
    position: u64,
    /// The file's length, which lags behind `position` inside a hole.
    len: u64,
    written_back: u64,
}

impl FileWriter {
    /// Continues a file that is `len` bytes long.
    pub fn new(file: File, len: u64, holes: bool) -> FileWriter {
        FileWriter {
            file,
            holes,
            uncached: false,
            position: len,
            len,
            written_back: len,
        }
    }

    /// Starts an empty file, in which blocks of zeros become holes.
    #[doc(hidden)]
    pub fn sparse(file: File) -> FileWriter {
        FileWriter::new(file, 0, true)
    }

    #[doc(hidden)]
    pub fn uncached(self, uncached: bool) -> FileWriter {
        FileWriter { uncached, ..self }
    }

    pub fn write(&mut self, mut bytes: &[u8]) -> io::Result<()> {
        fault::point("write")?;
        while !bytes.is_empty() {
            let (len, hole) = self.next_run(bytes);
            if !hole {
                self.file.write_all_at(&bytes[..len], self.position)?;
                self.len = self.position + len as u64;
            }
            self.position += len as u64;
            bytes = &bytes[len..];
        }
        // An interrupted upload resumes at the file's length, so a long hole must count too.
        if self.position >= self.len + WRITE_BACK {
            self.file.set_len(self.position)?;
            self.len = self.position;
        }
        if self.len >= self.written_back + WRITE_BACK {
            let end = self.len / BLOCK * BLOCK;
            ffi::start_write_back(&self.file, self.written_back, end - self.written_back);
            self.written_back = end;
            if self.uncached {
                self.drop_behind();
            }
        }
        Ok(())
    }

    /// Frees the memory of what has reached the disk, so that a large file reuses a few pages and
    /// does not push everything else out of the cache. The kernel keeps what is still on its way.
    fn drop_behind(&self) {
        let end = self.written_back.saturating_sub(WRITE_BACK);
        let start = end.saturating_sub(16 * WRITE_BACK);
        if let Some(len) = NonZeroU64::new(end - start) {
            rustix::fs::fadvise(&self.file, start, Some(len), Advice::DontNeed).ok();
        }
    }

    /// How many of `bytes` are in blocks that are all zero, or all not; and which of the two.
    fn next_run(&self, bytes: &[u8]) -> (usize, bool) {
        if !self.holes {
            return (bytes.len(), false);
        }
        let (first, rest) =
            bytes.split_at(bytes.len().min((BLOCK - self.position % BLOCK) as usize));
        let hole = is_zero(first);
        let alike = rest
            .chunks(BLOCK as usize)
            .take_while(|block| is_zero(block) == hole);
        (first.len() + alike.map(<[u8]>::len).sum::<usize>(), hole)
    }

    /// Continues with the bytes of `source` in `range`.
    pub fn copy(&mut self, source: &File, range: Range<u64>) -> io::Result<()> {
        let mut buffer = vec![0; (range.end - range.start).min(256 << 10) as usize];
        let mut at = range.start;
        while at < range.end {
            let mut len = (range.end - at).min(buffer.len() as u64);
            if !at.is_multiple_of(BLOCK) {
                len = len.min(BLOCK - at % BLOCK);
            }
            source.read_exact_at(&mut buffer[..len as usize], at)?;
            self.write(&buffer[..len as usize])?;
            at += len;
        }
        Ok(())
    }

    /// As `copy`, for a file system that can share blocks between files: there the whole blocks that
    /// are aligned in both are shared.
    #[doc(hidden)]
    pub fn reflink(&mut self, source: &File, range: Range<u64>) -> io::Result<()> {
        let (start, end) = (
            range.start.next_multiple_of(BLOCK),
            range.end / BLOCK * BLOCK,
        );
        if range.start % BLOCK != self.position % BLOCK || start >= end {
            return self.copy(source, range);
        }
        self.copy(source, range.start..start)?;
        if reflink::range(source, start..end, &self.file, self.position).is_err() {
            // The plain copy makes holes of zeros, and reports whatever else is wrong.
            return self.copy(source, start..range.end);
        }
        self.position += end - start;
        self.len = self.position;
        self.copy(source, end..range.end)
    }

    pub fn finish(self) -> io::Result<File> {
        if self.len < self.position {
            self.file.set_len(self.position)?;
        }
        Ok(self.file)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;

    use super::*;

    #[test]
    fn zeros_become_holes_however_the_bytes_arrive() {
        let mut bytes = vec![0; 3 << 20];
        bytes[1_000_001] = 7;
        let mut output = FileWriter::new(tempfile::tempfile().unwrap(), 0, true);
        bytes
            .chunks(70_001)
            .for_each(|part| output.write(part).unwrap());
        let (mut file, mut read) = (output.finish().unwrap(), Vec::new());
        file.read_to_end(&mut read).unwrap();
        assert!(read == bytes);
        assert!(crate::inode::allocated(&crate::inode::stat(&file).unwrap()) < 1 << 20);
    }

    #[test]
    fn a_shared_range_has_the_same_bytes_at_any_alignment() {
        let bytes: Vec<u8> = (0..40_000).map(|i| (i % 251) as u8).collect();
        let source = tempfile::tempfile().unwrap();
        source.write_all_at(&bytes, 0).unwrap();
        for lead in [0, 100, 101] {
            let mut output = FileWriter::new(tempfile::tempfile().unwrap(), 0, true);
            output.write(&vec![1; lead]).unwrap();
            output.reflink(&source, 100..39_000).unwrap();
            let mut read = Vec::new();
            output.finish().unwrap().read_to_end(&mut read).unwrap();
            assert!(read[lead..] == bytes[100..39_000]);
        }
    }
}
