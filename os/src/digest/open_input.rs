//! One file on its way through a `FileHasher`.

use std::fs::File;
use std::io;
use std::ops::Range;

use hbackup_hash::{Hasher, Round};
use hbackup_proto_core::Content;
use hbackup_proto_core::chunk::{Chunk, Chunker};

use super::resumption::DigestState;
use crate::read::{read_ahead, read_at};

/// A file to hash.
pub struct Input<T> {
    /// Whatever the caller knows this file by. It comes back with the result.
    pub tag: T,
    pub file: File,
    /// How many bytes to hash. It is no error if the file ends sooner.
    pub size: u64,
    /// Whether the file is also cut into chunks, each of which is hashed.
    pub chunked: bool,
}

/// What a file was found to hold.
pub struct Digested {
    /// The size and the digests of the bytes that were read.
    pub content: Content,
    /// The file's chunks, in order. It is empty unless they were asked for.
    pub chunks: Vec<Chunk>,
}

/// The bytes of one file that a round has just hashed.
pub struct HashedStretch<'a> {
    pub file: &'a File,
    /// Where they start in the file. After a checkpoint, even the first do not start at zero.
    pub offset: u64,
    pub bytes: &'a [u8],
    /// All the file's chunks that have ended so far.
    pub chunks: &'a [Chunk],
}

/// An input whose hashing has begun. Each round calls `read_stretch` and then `add_to`.
pub(super) struct OpenInput<T> {
    input: Input<T>,
    hasher: Hasher,
    chunker: Option<Chunker>,
    /// Where this round's bytes are in the buffer.
    stretch: Range<usize>,
    progress: ReadProgress,
}

enum ReadProgress {
    MoreToRead,
    AllRead,
    Failed(io::Error),
}

impl<T> OpenInput<T> {
    /// Goes on from the `earlier` state if that fits the input, and otherwise starts afresh.
    pub(super) fn new(input: Input<T>, earlier: Option<DigestState>) -> OpenInput<T> {
        if let Some(state) = earlier {
            let hasher = Hasher::resume(&state.hasher);
            let chunker = state.chunker.map(Chunker::resume);
            if hasher.size() <= input.size && chunker.is_some() == input.chunked {
                return OpenInput::with(input, hasher, chunker);
            }
        }
        let chunker = if input.chunked {
            Some(Chunker::for_file_of(input.size))
        } else {
            None
        };
        OpenInput::with(input, Hasher::default(), chunker)
    }

    fn with(input: Input<T>, hasher: Hasher, chunker: Option<Chunker>) -> OpenInput<T> {
        OpenInput {
            input,
            hasher,
            chunker,
            stretch: 0..0,
            progress: ReadProgress::MoreToRead,
        }
    }

    pub(super) fn tag(&self) -> &T {
        &self.input.tag
    }

    /// How many bytes have been hashed, including those of an earlier process.
    pub(super) fn hashed(&self) -> u64 {
        self.hasher.size()
    }

    /// Whether there is nothing more to read, because the file has ended or a read has failed.
    pub(super) fn has_ended(&self) -> bool {
        !matches!(self.progress, ReadProgress::MoreToRead)
    }

    /// Reads the file's next bytes, at most `most` of them, into `buffer` at `start`. Returns where
    /// they end in the buffer.
    pub(super) fn read_stretch(&mut self, buffer: &mut [u8], start: usize, most: usize) -> usize {
        let Input { file, size, .. } = &self.input;
        let offset = self.hasher.size();
        let left = size - offset;
        let wanted = left.min(most as u64) as usize;
        read_ahead(file, offset..offset + wanted as u64, *size);
        match read_at(file, &mut buffer[start..start + wanted], offset) {
            Ok(read) => {
                self.stretch = start..start + read;
                if read < wanted || wanted as u64 == left {
                    self.progress = ReadProgress::AllRead;
                }
            }
            Err(error) => {
                self.stretch = start..start;
                self.progress = ReadProgress::Failed(error);
            }
        }
        self.stretch.end
    }

    /// Has `round` hash the stretch that was last read into `buffer`.
    pub(super) fn add_to<'a>(&'a mut self, round: &mut Round<'a>, buffer: &'a [u8]) {
        let bytes = &buffer[self.stretch.clone()];
        round.add(&mut self.hasher, bytes);
        if let Some(chunker) = &mut self.chunker {
            chunker.add_to(round, bytes);
        }
    }

    /// Shows `watch` the stretch that the round has hashed.
    pub(super) fn show_stretch(
        &mut self,
        buffer: &[u8],
        watch: &mut impl FnMut(&T, HashedStretch<'_>),
    ) {
        let bytes = &buffer[self.stretch.clone()];
        let stretch = HashedStretch {
            file: &self.input.file,
            offset: self.hasher.size() - bytes.len() as u64,
            bytes,
            chunks: match &mut self.chunker {
                Some(chunker) => chunker.ended(),
                None => &[],
            },
        };
        watch(&self.input.tag, stretch);
    }

    /// The state from which another process could go on. It must be taken between two rounds.
    pub(super) fn state(&mut self) -> DigestState {
        DigestState {
            hasher: self.hasher.state(),
            chunker: self.chunker.as_mut().map(Chunker::state),
        }
    }

    /// Gives the input back, with its digests or with the error that ended its reading.
    pub(super) fn finish(self) -> (Input<T>, io::Result<Digested>) {
        if let ReadProgress::Failed(error) = self.progress {
            return (self.input, Err(error));
        }
        let chunks = match self.chunker {
            Some(chunker) => chunker.finish(),
            None => Vec::new(),
        };
        let content = self.hasher.finish();
        (self.input, Ok(Digested { content, chunks }))
    }
}
