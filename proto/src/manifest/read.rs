//! Reads a manifest, which may be damaged or hostile, in bounded memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use sha2::Digest;

use super::error::{Error, LineError};
use super::frames::FrameReader;
use super::index::ManifestIndex;
use super::line;
use crate::listing::Validator;
use crate::{Entry, RelPath, Sha256, limits};

/// The compressed bytes that are read from the file at a time.
const READ_SIZE: usize = 64 << 10;

/// An open manifest. Any number of readers can walk it at once, and a clone shares the open file.
#[derive(Clone)]
pub struct Manifest {
    file: Arc<File>,
    index: Arc<ManifestIndex>,
}

impl Manifest {
    /// Reads only the index. Damage elsewhere shows when the entries are read, or in
    /// [`Manifest::verify`].
    pub fn open(file: File) -> Result<Manifest, Error> {
        Ok(Manifest {
            index: Arc::new(ManifestIndex::read(&file)?),
            file: Arc::new(file),
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    /// Reads all of the manifest, and checks that its lines have the digest `name`. Only this shows
    /// that it is the right manifest, and that no frame is missing from its end.
    pub fn verify(&self, name: &Sha256) -> Result<(), Error> {
        let mut lines = self.lines_from(0)?;
        let mut sha256 = sha2::Sha256::new();
        loop {
            let bytes = lines.fill_buf()?;
            if bytes.is_empty() {
                break;
            }
            sha256.update(bytes);
            let len = bytes.len();
            lines.consume(len);
        }
        if Sha256(sha256.finalize().into()) != *name {
            return Err(Error::Digest);
        }
        Ok(())
    }

    /// The entries from the first on. Nothing is read until one is asked for.
    pub fn entries(&self) -> Entries {
        Entries {
            manifest: self.clone(),
            lines: None,
            start_offset: 0,
            peeked: None,
            last_path: RelPath::root(),
            validator: Some(Validator::default()),
            has_ended: false,
        }
    }

    /// The lines from the frame that starts at `offset`, to the end.
    fn lines_from(&self, offset: u64) -> io::Result<LineReader> {
        let file = OffsetReader {
            file: self.file.clone(),
            offset,
        };
        FrameReader::new(BufReader::with_capacity(READ_SIZE, file))
    }
}

type LineReader = FrameReader<BufReader<OffsetReader>>;

/// Reads a file from an offset of its own, so that readers which share the file do not disturb each
/// other.
struct OffsetReader {
    file: Arc<File>,
    offset: u64,
}

impl Read for OffsetReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.file.read_at(buffer, self.offset)?;
        self.offset += count as u64;
        Ok(count)
    }
}

/// A manifest's entries, in order. The iterator ends after its first error.
///
/// Each entry is valid by itself. That they form a tree is checked too, until the first jump by the
/// index.
pub struct Entries {
    manifest: Manifest,
    /// It is opened at `start_offset` when the next line is needed.
    lines: Option<LineReader>,
    start_offset: u64,
    /// An entry that has been read to find the end of a skip, and is the next to be yielded.
    peeked: Option<Entry>,
    /// The path of the last entry that has been read.
    last_path: RelPath,
    /// It is `None` after a jump, since it cannot know the directories that were passed over.
    validator: Option<Validator>,
    has_ended: bool,
}

impl Entries {
    /// Passes over the entries whose paths `before` accepts, without reading the frames that hold
    /// only those. It must accept all that is left up to some point, and nothing after that.
    pub fn skip_while_path(&mut self, before: impl Fn(&RelPath) -> bool) -> Result<(), Error> {
        if let Some(start) = self.manifest.index.last_start(&before)
            && start.first_path > self.last_path
        {
            self.jump_to(start.offset);
        }
        for entry in self.by_ref() {
            let entry = entry?;
            if !before(&entry.path) {
                self.peeked = Some(entry);
                break;
            }
        }
        Ok(())
    }

    /// Moves on to `path` and takes its entry, or returns `None` if there is none. It never goes
    /// back, so paths must be asked for in their order.
    pub fn find_path(&mut self, path: &RelPath) -> Result<Option<Entry>, Error> {
        self.skip_while_path(|other| other < path)?;
        Ok(self.peeked.take_if(|entry| entry.path == *path))
    }

    /// Goes on with the frame that starts at `offset`.
    fn jump_to(&mut self, offset: u64) {
        self.start_offset = offset;
        self.lines = None;
        self.peeked = None;
        self.validator = None;
    }

    /// The next entry in the file, or `None` at its end.
    fn read_entry(&mut self) -> Result<Option<Entry>, Error> {
        let Some(entry) = self.decode_next_line()? else {
            if let Some(validator) = &self.validator {
                validator.finish()?;
            }
            return Ok(None);
        };
        if let Some(validator) = &mut self.validator {
            validator.admit(&entry)?;
        }
        self.last_path.clone_from(&entry.path);
        Ok(Some(entry))
    }

    /// Decodes the next line, or returns `None` at the end of the file.
    fn decode_next_line(&mut self) -> Result<Option<Entry>, Error> {
        let lines = match &mut self.lines {
            Some(lines) => lines,
            unopened => unopened.insert(self.manifest.lines_from(self.start_offset)?),
        };
        // Nearly always the whole line is in the buffer, and is decoded where it lies.
        let buffered = lines.fill_buf()?;
        let allowed = &buffered[..buffered.len().min(limits::LINE)];
        if let Some(len) = memchr::memchr(b'\n', allowed) {
            let entry = line::decode(&allowed[..len])?;
            lines.consume(len + 1);
            return Ok(Some(entry));
        }

        // A line that is too long is cut off, and so lacks its newline.
        let mut line = Vec::new();
        let mut bounded = lines.take(limits::LINE as u64);
        bounded.read_until(b'\n', &mut line)?;
        match line.pop() {
            None => Ok(None),
            Some(b'\n') => Ok(Some(line::decode(&line)?)),
            Some(_) => Err(LineError::Unterminated.into()),
        }
    }
}

impl Iterator for Entries {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if let Some(entry) = self.peeked.take() {
            return Some(Ok(entry));
        }
        if self.has_ended {
            return None;
        }
        match self.read_entry() {
            Ok(Some(entry)) => Some(Ok(entry)),
            Ok(None) => {
                self.has_ended = true;
                None
            }
            Err(error) => {
                self.has_ended = true;
                Some(Err(error))
            }
        }
    }
}
