//! Writes a manifest, or only works out what its name would be.

use std::io::{self, Write};

use sha2::Digest;
use zstd::bulk::Compressor;

use super::index::Index;
use super::line;
use crate::{Counts, Entry, RelPath, Sha256};

/// Bytes of lines after which a frame ends.
const FRAME: usize = 128 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    pub digest: Sha256,
    pub counts: Counts,
}

/// Sums up a listing as its manifest would be.
#[derive(Default)]
pub struct Summarizer {
    line: Vec<u8>,
    sha256: sha2::Sha256,
    counts: Counts,
}

impl Summarizer {
    pub fn push(&mut self, entry: &Entry) {
        self.line.clear();
        line::encode(entry, &mut self.line);
        self.sha256.update(&self.line);
        self.counts.add(entry);
    }

    pub fn finish(self) -> Summary {
        Summary {
            digest: Sha256(self.sha256.finalize().into()),
            counts: self.counts,
        }
    }
}

pub struct Writer<W> {
    output: W,
    summarizer: Summarizer,
    compressor: Compressor<'static>,
    lines: Vec<u8>,
    first: RelPath,
    offset: u64,
    index: Index,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> io::Result<Writer<W>> {
        let mut compressor = Compressor::new(1)?;
        compressor.include_checksum(true)?;
        Ok(Writer {
            output,
            summarizer: Summarizer::default(),
            compressor,
            lines: Vec::new(),
            first: RelPath::root(),
            offset: 0,
            index: Index::default(),
        })
    }

    pub fn push(&mut self, entry: &Entry) -> io::Result<()> {
        if self.lines.is_empty() {
            self.first = entry.path.clone();
        }
        self.summarizer.push(entry);
        self.lines.extend_from_slice(&self.summarizer.line);
        if self.lines.len() >= FRAME {
            self.end_frame()
        } else {
            Ok(())
        }
    }

    fn end_frame(&mut self) -> io::Result<()> {
        let frame = self.compressor.compress(&self.lines)?;
        self.output.write_all(&frame)?;
        self.index.add(self.offset, std::mem::take(&mut self.first));
        self.offset += frame.len() as u64;
        self.lines.clear();
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<Summary> {
        if !self.lines.is_empty() {
            self.end_frame()?;
        }
        self.output.write_all(&self.index.encode())?;
        Ok(self.summarizer.finish())
    }
}
