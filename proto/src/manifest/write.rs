//! Writes a manifest, or only works out what its name would be.
//!
//! Nothing here checks the entries. The caller must give a valid listing, in order.

use std::io::{self, Write};

use sha2::Digest;
use zstd::bulk::Compressor;

use super::index::{FrameStart, ManifestIndex};
use super::line;
use crate::{Counts, Entry, RelPath, Sha256};

/// A frame ends with the line that brings it to this many bytes. To find one entry, a reader
/// decompresses about that much.
const FRAME_SIZE: usize = 128 << 10;
/// A fast level of zstd, since every backup writes its whole manifest.
const COMPRESSION_LEVEL: i32 = 1;

/// What a record says about a manifest.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Summary {
    /// The SHA-256 of the lines, which is the manifest's name.
    pub digest: Sha256,
    pub counts: Counts,
}

/// Works out the summary that a listing's manifest would have, without writing that.
#[derive(Default)]
pub struct Summarizer {
    /// The line of the last entry.
    line: Vec<u8>,
    sha256: sha2::Sha256,
    counts: Counts,
}

impl Summarizer {
    /// Adds the listing's next entry.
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

/// Writes a manifest to `W`, one frame at a time. The manifest is whole only after
/// [`Writer::finish`].
pub struct Writer<W> {
    output: W,
    summarizer: Summarizer,
    compressor: Compressor<'static>,
    /// The lines of the frame that is being gathered.
    lines: Vec<u8>,
    /// The path of the first of those lines.
    first_path: RelPath,
    /// The bytes written so far, which is where that frame will start.
    offset: u64,
    index: ManifestIndex,
}

impl<W: Write> Writer<W> {
    pub fn new(output: W) -> io::Result<Writer<W>> {
        let mut compressor = Compressor::new(COMPRESSION_LEVEL)?;
        // A reader of only some frames cannot check the manifest's digest, and relies on these.
        compressor.include_checksum(true)?;
        Ok(Writer {
            output,
            summarizer: Summarizer::default(),
            compressor,
            lines: Vec::new(),
            first_path: RelPath::root(),
            offset: 0,
            index: ManifestIndex::default(),
        })
    }

    /// Adds the listing's next entry.
    pub fn push(&mut self, entry: &Entry) -> io::Result<()> {
        if self.lines.is_empty() {
            self.first_path = entry.path.clone();
        }
        self.summarizer.push(entry);
        self.lines.extend_from_slice(&self.summarizer.line);
        if self.lines.len() >= FRAME_SIZE {
            self.write_frame()?;
        }
        Ok(())
    }

    /// Writes the last frame and the index. To flush the output is left to the caller.
    pub fn finish(mut self) -> io::Result<Summary> {
        if !self.lines.is_empty() {
            self.write_frame()?;
        }
        self.output.write_all(&self.index.encode())?;
        Ok(self.summarizer.finish())
    }

    fn write_frame(&mut self) -> io::Result<()> {
        let frame = self.compressor.compress(&self.lines)?;
        self.output.write_all(&frame)?;
        self.index.add(FrameStart {
            offset: self.offset,
            first_path: std::mem::take(&mut self.first_path),
        });
        self.offset += frame.len() as u64;
        self.lines.clear();
        Ok(())
    }
}
