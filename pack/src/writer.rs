//! Writes one pack.

use std::collections::HashSet;
use std::io::{self, Write};

use hbackup_hash::Sha256;
use sha2::Digest;
use zstd::bulk::Compressor;

use crate::blob::LARGEST_BLOB;
use crate::toc::{self, MOST_BLOBS};
use crate::{Blob, BlobPlace, PackName, TocEntry};

/// A frame ends with the blob that brings it to this many bytes. A larger one would compress better,
/// but to read one blob takes all of its frame, and damage costs all of it too.
const FRAME_SIZE: usize = 256 << 10;
/// A pack is full at this size. It is the space that packing needs before it can free any.
const PACK_SIZE: u32 = 32 << 20;
/// A pack is written once and kept for long, so this is above zstd's default.
const COMPRESSION_LEVEL: i32 = 5;

/// Writes blobs in the order in which they come. The pack is whole only after `finish`, and after
/// any error it must be thrown away.
pub struct PackWriter<W> {
    output: W,
    compressor: Compressor<'static>,
    sha256: sha2::Sha256,
    /// The bytes written so far, which is where the next frame will start.
    size: u32,
    /// The blobs of the frame that is being gathered, one after another.
    frame: Vec<u8>,
    entries: Vec<TocEntry>,
    /// How many of `entries` are in frames that have been written.
    written_entries: usize,
    ids: HashSet<Sha256>,
}

/// A pack that has been written. Its output has not been flushed.
pub struct FinishedPack<W> {
    pub output: W,
    pub name: PackName,
    pub entries: Vec<TocEntry>,
}

impl<W: Write> PackWriter<W> {
    pub fn new(output: W) -> io::Result<PackWriter<W>> {
        let mut compressor = Compressor::new(COMPRESSION_LEVEL)?;
        // Only this protects the blobs whose ids are not the digests of their own bytes.
        compressor.include_checksum(true)?;
        Ok(PackWriter {
            output,
            compressor,
            sha256: sha2::Sha256::new(),
            size: 0,
            frame: Vec::new(),
            entries: Vec::new(),
            written_entries: 0,
            ids: HashSet::new(),
        })
    }

    /// Whether the pack must be finished before another blob is added.
    pub fn is_full(&self) -> bool {
        self.size >= PACK_SIZE || self.entries.len() == MOST_BLOBS
    }

    /// Adds a blob, unless this pack has it already. The pack must not be full.
    pub fn add(&mut self, blob: Blob<'_>) -> io::Result<()> {
        assert!(!self.is_full() && blob.bytes.len() <= LARGEST_BLOB);
        if !self.ids.insert(blob.id) {
            return Ok(());
        }
        let place = BlobPlace {
            frame_offset: self.size,
            // It is known once the frame has been compressed.
            frame_len: 0,
            offset: self.frame.len() as u32,
            len: blob.bytes.len() as u32,
        };
        self.entries.push(TocEntry {
            id: blob.id,
            kind: blob.kind,
            place,
        });
        self.frame.extend_from_slice(blob.bytes);
        if self.frame.len() >= FRAME_SIZE {
            self.end_frame()?;
        }
        Ok(())
    }

    /// Writes the last frame and the table of contents.
    pub fn finish(mut self) -> io::Result<FinishedPack<W>> {
        if self.written_entries < self.entries.len() {
            self.end_frame()?;
        }
        let toc = toc::encode(&self.entries, &mut self.compressor)?;
        self.write(&toc)?;
        Ok(FinishedPack {
            output: self.output,
            name: PackName(Sha256(self.sha256.finalize().into())),
            entries: self.entries,
        })
    }

    fn end_frame(&mut self) -> io::Result<()> {
        let compressed = self.compressor.compress(&self.frame)?;
        self.write(&compressed)?;
        for entry in &mut self.entries[self.written_entries..] {
            entry.place.frame_len = compressed.len() as u32;
        }
        self.written_entries = self.entries.len();
        self.frame.clear();
        Ok(())
    }

    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.output.write_all(bytes)?;
        self.sha256.update(bytes);
        self.size += bytes.len() as u32;
        Ok(())
    }
}
