//! Reads and hashes many files side by side, so that MD5's vector lanes stay full.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use hbackup_proto::chunk::{Chunk, Cutter};
use hbackup_proto::hash::{Hasher, Round};
use hbackup_proto::{Content, limits};

use crate::read_ahead::read_ahead;

/// Bytes read between two rounds of hashing; they should stay in the processor's cache.
const ROUND: usize = 512 << 10;
/// The least that is read of a file in one round.
const STRETCH: usize = ROUND / limits::OPEN_FILES;

/// Reads until `buffer` is full or the file ends.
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

/// Hands `range` of a file to `take`, stretch by stretch, or as much of it as there is.
pub(crate) fn read_range(
    file: &File,
    range: Range<u64>,
    mut take: impl FnMut(&[u8]),
) -> io::Result<()> {
    let mut buffer = vec![0; (range.end - range.start).min(256 << 10) as usize];
    let mut at = range.start;
    while at < range.end {
        let len = (range.end - at).min(buffer.len() as u64) as usize;
        match read_at(file, &mut buffer[..len], at)? {
            0 => break,
            read => take(&buffer[..read]),
        }
        at += len as u64;
    }
    Ok(())
}

/// The content of the first `size` bytes of one file.
pub fn of_file(file: &File, size: u64) -> io::Result<Content> {
    let mut hasher = Hasher::default();
    read_range(file, 0..size, |bytes| hasher.update(bytes))?;
    Ok(hasher.finish())
}

/// A file to hash: its first `size` bytes, or fewer if it ends sooner.
pub struct Input<T> {
    pub tag: T,
    pub file: File,
    pub size: u64,
    pub chunked: bool,
}

pub struct Digested {
    pub content: Content,
    pub chunks: Vec<Chunk>,
}

struct Reading<T> {
    input: Input<T>,
    hasher: Hasher,
    cutter: Option<Cutter>,
    /// This round's bytes in the buffer.
    read: Range<usize>,
    outcome: Option<io::Result<()>>,
}

impl<T> Reading<T> {
    /// Reads up to `most` bytes into the buffer at `start`, and returns where they end.
    fn read(&mut self, buffer: &mut [u8], start: usize, most: usize) -> usize {
        let left = self.input.size - self.hasher.size();
        let len = left.min(most as u64) as usize;
        let (file, offset) = (&self.input.file, self.hasher.size());
        read_ahead(file, offset..offset + len as u64, self.input.size);
        let read = read_at(file, &mut buffer[start..start + len], offset);
        self.read = start..start + read.as_ref().map_or(0, |read| *read);
        if self.read.len() < len || len as u64 == left {
            self.outcome = Some(read.map(drop));
        }
        self.read.end
    }
}

pub struct Digester {
    buffer: Vec<u8>,
    /// Files that are open at once.
    most_files: usize,
}

impl Default for Digester {
    fn default() -> Digester {
        let share = crate::process::file_limit() / (8 * crate::pipeline::cores() as u64);
        Digester { buffer: vec![0; ROUND], most_files: share.clamp(1, 64) as usize }
    }
}

impl Digester {
    /// Hashes the inputs, and reports each to `done`, in no particular order. `progress` hears of
    /// each round's bytes, and can end the work by returning false.
    pub fn run<T>(
        &mut self,
        inputs: impl Iterator<Item = Input<T>>,
        mut progress: impl FnMut(u64) -> bool,
        mut done: impl FnMut(Input<T>, io::Result<Digested>),
    ) {
        let (mut inputs, mut open) = (inputs.peekable(), Vec::<Reading<T>>::new());
        while !open.is_empty() || inputs.peek().is_some() {
            // Once no small files can join them, the large ones share the whole buffer.
            let sharers = if inputs.peek().is_some() { limits::OPEN_FILES } else { open.len() };
            let stretch = (ROUND / sharers.max(open.len())) & !63;
            let mut end =
                open.iter_mut().fold(0, |at, file| file.read(&mut self.buffer, at, stretch));
            while end + STRETCH <= ROUND
                && open.len() < self.most_files
                && let Some(input) = inputs.next()
            {
                let cutter = input.chunked.then(|| Cutter::for_file_of(input.size));
                let mut file =
                    Reading { input, hasher: Hasher::default(), cutter, read: 0..0, outcome: None };
                end = file.read(&mut self.buffer, end, STRETCH);
                open.push(file);
            }
            let mut round = Round::default();
            for file in &mut open {
                let bytes = &self.buffer[file.read.clone()];
                round.add(&mut file.hasher, bytes);
                file.cutter.iter_mut().for_each(|cutter| cutter.add_to(&mut round, bytes));
            }
            round.run();
            for file in open.extract_if(.., |file| file.outcome.is_some()) {
                let chunks = file.cutter.map(Cutter::finish).unwrap_or_default();
                let digested = Digested { content: file.hasher.finish(), chunks };
                done(file.input, file.outcome.unwrap_or(Ok(())).map(|()| digested));
            }
            if !progress(end as u64) {
                return;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn files_of_every_size_get_their_own_digests() {
        let mut rng = fastrand::Rng::with_seed(3);
        let mut contents: Vec<Vec<u8>> =
            (0..150).map(|i| vec![0; rng.usize(..1 << (i % 21))]).collect();
        contents.iter_mut().for_each(|bytes| rng.fill(bytes));
        let inputs = contents.iter().map(|bytes| {
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(bytes, 0).unwrap();
            // Every other file is shorter than it was said to be.
            Input { tag: bytes, file, size: bytes.len().next_multiple_of(2) as u64, chunked: false }
        });
        let mut seen = 0;
        Digester::default().run(
            inputs,
            |_| true,
            |input, digested| {
                assert_eq!(digested.unwrap().content, Content::of(input.tag));
                seen += 1;
            },
        );
        assert_eq!(seen, contents.len());
    }
}
