//! Reads a manifest, which may be damaged or hostile, in bounded memory.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use sha2::Digest;

use super::frames::Frames;
use super::index::Index;
use super::{Error, line};
use crate::listing::Validator;
use crate::{Entry, RelPath, Sha256, limits};

/// An open manifest. Any number of readers can walk it at once.
#[derive(Clone)]
pub struct Manifest {
    file: Arc<File>,
    index: Arc<Index>,
}

struct At {
    file: Arc<File>,
    offset: u64,
}

impl Read for At {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.file.read_at(buffer, self.offset)?;
        self.offset += read as u64;
        Ok(read)
    }
}

type Lines = Frames<BufReader<At>>;

impl Manifest {
    pub fn open(file: File) -> Result<Manifest, Error> {
        Ok(Manifest {
            index: Arc::new(Index::read(&file)?),
            file: Arc::new(file),
        })
    }

    pub fn file(&self) -> &File {
        &self.file
    }

    fn lines_from(&self, offset: u64) -> io::Result<Lines> {
        Frames::new(BufReader::with_capacity(
            64 << 10,
            At {
                file: self.file.clone(),
                offset,
            },
        ))
    }

    /// Reads all of it, and checks that its lines have the digest `name`.
    pub fn verify(&self, name: &Sha256) -> Result<(), Error> {
        let (mut lines, mut sha256) = (self.lines_from(0)?, sha2::Sha256::new());
        while let bytes @ [_, ..] = lines.fill_buf()? {
            sha256.update(bytes);
            let len = bytes.len();
            lines.consume(len);
        }
        if sha256.finalize()[..] == name.0 {
            Ok(())
        } else {
            Err(Error::Digest)
        }
    }

    pub fn entries(&self) -> Entries {
        Entries {
            manifest: self.clone(),
            lines: None,
            start: 0,
            line: Vec::new(),
            peeked: None,
            last: RelPath::root(),
            validator: Some(Validator::default()),
            ended: false,
        }
    }
}

/// A manifest's entries in order. It ends after its first error.
pub struct Entries {
    manifest: Manifest,
    lines: Option<Lines>,
    start: u64,
    line: Vec<u8>,
    peeked: Option<Entry>,
    last: RelPath,
    /// Gone after a jump, when it can no longer know the parents.
    validator: Option<Validator>,
    ended: bool,
}

impl Entries {
    /// Passes over the entries for which `before` holds, without reading the frames that hold only
    /// those. It must hold for a prefix of what is left.
    pub fn skip_while_path(&mut self, before: impl Fn(&RelPath) -> bool) -> Result<(), Error> {
        if let Some((offset, first)) = self.manifest.index.last_start(&before)
            && *first > self.last
        {
            (self.start, self.lines, self.peeked, self.validator) = (*offset, None, None, None);
        }
        while let Some(entry) = self.next().transpose()? {
            if !before(&entry.path) {
                self.peeked = Some(entry);
                break;
            }
        }
        Ok(())
    }

    /// The entry at `path`, which must not lie before what is left.
    pub fn find_path(&mut self, path: &RelPath) -> Result<Option<Entry>, Error> {
        self.skip_while_path(|other| other < path)?;
        Ok(self.peeked.take_if(|entry| entry.path == *path))
    }

    fn read(&mut self) -> Result<Option<Entry>, Error> {
        let lines = match &mut self.lines {
            Some(lines) => lines,
            none => none.insert(self.manifest.lines_from(self.start)?),
        };
        self.line.clear();
        if lines
            .take(limits::LINE as u64)
            .read_until(b'\n', &mut self.line)?
            == 0
        {
            self.validator.as_ref().map_or(Ok(()), Validator::finish)?;
            return Ok(None);
        }
        let cut_off = || Error::Line("it is cut off or too long".to_owned());
        let entry = line::decode(self.line.strip_suffix(b"\n").ok_or_else(cut_off)?)?;
        if let Some(validator) = &mut self.validator {
            validator.admit(&entry)?;
        }
        self.last.clone_from(&entry.path);
        Ok(Some(entry))
    }
}

impl Iterator for Entries {
    type Item = Result<Entry, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.peeked.is_some() || self.ended {
            return self.peeked.take().map(Ok);
        }
        let next = self.read().transpose();
        self.ended = !matches!(next, Some(Ok(_)));
        next
    }
}
