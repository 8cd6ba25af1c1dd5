//! Reads and hashes many files side by side, so that MD5's vector lanes stay full.

use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use hbackup_hash::{Hasher, HasherState, Round};
use hbackup_proto_core::chunk::{Chunk, Chunker, ChunkerState};
use hbackup_proto_core::{Content, limits};
use serde::{Deserialize, Serialize};

use crate::read::read_ahead;

/// Bytes read between two rounds of hashing; they should stay in the processor's cache.
const ROUND: usize = 512 << 10;
/// The least that is read of a file in one round.
const STRETCH: usize = ROUND / limits::OPEN_FILES;

/// Work that takes longer than this is worth keeping for the next run.
const SLOW: Duration = Duration::from_millis(200);
/// The longest time between two checkpoints.
const LONGEST_UNSAVED: Duration = Duration::from_secs(30);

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
#[doc(hidden)]
pub fn read_range(file: &File, range: Range<u64>, mut take: impl FnMut(&[u8])) -> io::Result<()> {
    let mut buffer = vec![0; (range.end - range.start).min(256 << 10) as usize];
    let mut at = range.start;
    while at < range.end {
        let len = (range.end - at).min(buffer.len() as u64) as usize;
        match read_at(file, &mut buffer[..len], at)? {
            0 => break,
            read => {
                take(&buffer[..read]);
                at += read as u64;
            }
        }
    }
    Ok(())
}

/// The content of the first `size` bytes of one file.
pub fn of_file(file: &File, size: u64) -> io::Result<Content> {
    let mut hasher = Hasher::default();
    read_range(file, 0..size, |bytes| hasher.update(bytes))?;
    Ok(hasher.finish())
}

/// A running CRC-32, which finds accidents many times faster than the digests do.
#[doc(hidden)]
#[derive(Default)]
pub struct Crc32(crc32fast::Hasher);

impl Crc32 {
    pub fn of(bytes: &[u8]) -> u32 {
        crc32fast::hash(bytes)
    }

    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    pub fn value(&self) -> u32 {
        self.0.clone().finalize()
    }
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

/// The digests of a file's start, from which the work can go on in another process.
#[doc(hidden)]
#[derive(Clone, Serialize, Deserialize)]
pub struct DigestState {
    hasher: HasherState,
    chunker: Option<ChunkerState>,
}

/// Keeps the states of files whose hashing is slow. Each is known by its tag.
#[doc(hidden)]
pub trait Resumption<T> {
    /// A state that was remembered of this very file, unchanged since.
    fn recall(&self, tag: &T) -> Option<DigestState>;

    fn remember(&self, tag: &T, state: DigestState);

    /// Makes what has been remembered outlast this process.
    fn persist(&self);
}

struct Forgetful;

impl<T> Resumption<T> for Forgetful {
    fn recall(&self, _tag: &T) -> Option<DigestState> {
        None
    }

    fn remember(&self, _tag: &T, _state: DigestState) {}

    fn persist(&self) {}
}

struct Reading<T> {
    input: Input<T>,
    hasher: Hasher,
    chunker: Option<Chunker>,
    /// This round's bytes in the buffer.
    read: Range<usize>,
    outcome: Option<io::Result<()>>,
}

impl<T> Reading<T> {
    fn new(input: Input<T>, earlier: Option<DigestState>) -> Reading<T> {
        let resumed = earlier
            .map(|state| {
                (
                    Hasher::resume(&state.hasher),
                    state.chunker.map(Chunker::resume),
                )
            })
            .filter(|(hasher, chunker)| {
                hasher.size() <= input.size && chunker.is_some() == input.chunked
            });
        let fresh = || {
            (
                Hasher::default(),
                input.chunked.then(|| Chunker::for_file_of(input.size)),
            )
        };
        let (hasher, chunker) = resumed.unwrap_or_else(fresh);
        Reading {
            input,
            hasher,
            chunker,
            read: 0..0,
            outcome: None,
        }
    }

    fn state(&mut self) -> DigestState {
        DigestState {
            hasher: self.hasher.state(),
            chunker: self.chunker.as_mut().map(Chunker::state),
        }
    }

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

pub struct FileHasher {
    buffer: Vec<u8>,
    /// Files that are open at once.
    most_files: usize,
}

impl Default for FileHasher {
    fn default() -> FileHasher {
        let share = crate::process::file_limit() / (8 * crate::pipeline::cores() as u64);
        FileHasher {
            buffer: vec![0; ROUND],
            most_files: share.clamp(1, 64) as usize,
        }
    }
}

impl FileHasher {
    /// Hashes the inputs, and reports each to `done`, in no particular order. `progress` hears of
    /// each round's bytes, and can end the work by returning false.
    pub fn run<T>(
        &mut self,
        inputs: impl Iterator<Item = Input<T>>,
        progress: impl FnMut(u64) -> bool,
        done: impl FnMut(Input<T>, io::Result<Digested>),
    ) {
        self.run_resumably(inputs, &Forgetful, progress, done);
    }

    /// As `run`. Each file goes on from what `resumption` has of it, and if the work is slow, that
    /// hears now and then how far it has got.
    #[doc(hidden)]
    pub fn run_resumably<T>(
        &mut self,
        inputs: impl Iterator<Item = Input<T>>,
        resumption: &impl Resumption<T>,
        mut progress: impl FnMut(u64) -> bool,
        mut done: impl FnMut(Input<T>, io::Result<Digested>),
    ) {
        let mut inputs = inputs.peekable();
        let mut open = Vec::<Reading<T>>::new();
        let started = Instant::now();
        let mut next_checkpoint = started + SLOW;
        while !open.is_empty() || inputs.peek().is_some() {
            let round_started = Instant::now();
            let mut resumed = 0;
            // Once no small files can join them, the large ones share the whole buffer.
            let sharers = if inputs.peek().is_some() {
                limits::OPEN_FILES
            } else {
                open.len()
            };
            let stretch = (ROUND / sharers.max(open.len())) & !63;
            let mut end = open
                .iter_mut()
                .fold(0, |at, file| file.read(&mut self.buffer, at, stretch));
            while end + STRETCH <= ROUND
                && open.len() < self.most_files
                && (open.is_empty() || round_started.elapsed() < SLOW)
                && let Some(input) = inputs.next()
            {
                let earlier = resumption.recall(&input.tag);
                let mut file = Reading::new(input, earlier);
                resumed += file.hasher.size();
                end = file.read(&mut self.buffer, end, STRETCH);
                open.push(file);
            }
            let mut round = Round::default();
            for file in &mut open {
                let bytes = &self.buffer[file.read.clone()];
                round.add(&mut file.hasher, bytes);
                file.chunker
                    .iter_mut()
                    .for_each(|chunker| chunker.add_to(&mut round, bytes));
            }
            round.run();
            let now = Instant::now();
            let is_due = now >= next_checkpoint;
            let is_slow = now >= started + SLOW;
            for file in &mut open {
                if is_due || (is_slow && file.outcome.is_some()) {
                    let state = file.state();
                    resumption.remember(&file.input.tag, state);
                }
            }
            if is_due {
                resumption.persist();
                // A long run can afford to lose a little more.
                next_checkpoint = now + ((now - started) / 20).clamp(SLOW, LONGEST_UNSAVED);
            }
            for file in open.extract_if(.., |file| file.outcome.is_some()) {
                let chunks = file.chunker.map(Chunker::finish).unwrap_or_default();
                let digested = Digested {
                    content: file.hasher.finish(),
                    chunks,
                };
                done(
                    file.input,
                    file.outcome.unwrap_or(Ok(())).map(|()| digested),
                );
            }
            if !progress(end as u64 + resumed) {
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
        let mut contents: Vec<Vec<u8>> = (0..150)
            .map(|i| vec![0; rng.usize(..1 << (i % 21))])
            .collect();
        contents.iter_mut().for_each(|bytes| rng.fill(bytes));
        let inputs = contents.iter().map(|bytes| {
            let file = tempfile::tempfile().unwrap();
            file.write_all_at(bytes, 0).unwrap();
            // Every other file is shorter than it was said to be.
            Input {
                tag: bytes,
                file,
                size: bytes.len().next_multiple_of(2) as u64,
                chunked: false,
            }
        });
        let mut seen = 0;
        FileHasher::default().run(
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
