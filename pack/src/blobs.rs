//! Reads blobs by their ids, from whichever pack has a sound copy.

use std::collections::VecDeque;
use std::io;

use hbackup_hash::Sha256;

use crate::reader::blob_in;
use crate::{BlobKind, Damage, Index, IndexRow, PackName, PackReader, ReadAt, Result};

/// The most bytes of decompressed frames that a reader keeps. A file that has changed a little each
/// night takes its chunks in turns from a frame of each night.
const MOST_CACHED: usize = 10 << 20;
/// The most frames that it keeps, however small they are.
const MOST_CACHED_FRAMES: usize = 64;

/// Where the packs and the indexes are kept.
pub trait PackSource {
    type Bytes: ReadAt;

    /// Returns the indexes, which between them should cover every pack.
    fn indexes(&self) -> &[Index<Self::Bytes>];

    /// Opens a pack, or returns `None` if there is none of that name. It is called for each frame
    /// that is read.
    fn open_pack(&self, name: PackName) -> io::Result<Option<Self::Bytes>>;
}

/// Reads blobs on one thread.
pub struct BlobReader<'a, S> {
    source: &'a S,
    /// The one that was last used comes first.
    frames: VecDeque<CachedFrame>,
}

struct CachedFrame {
    pack: PackName,
    offset: u32,
    bytes: Vec<u8>,
}

impl<'a, S: PackSource> BlobReader<'a, S> {
    pub fn new(source: &'a S) -> BlobReader<'a, S> {
        BlobReader {
            source,
            frames: VecDeque::new(),
        }
    }

    /// Returns the verified bytes of a blob. If no copy can be had, the error is the first one's.
    pub(crate) fn read(&mut self, id: Sha256, kind: BlobKind) -> Result<Vec<u8>> {
        let mut first_error = None;
        for index in self.source.indexes() {
            let rows = index.find(id).unwrap_or_else(|error| {
                first_error.get_or_insert(error);
                Vec::new()
            });
            for row in rows {
                match self.read_copy(&row, kind) {
                    Ok(bytes) => return Ok(bytes),
                    Err(error) => first_error.get_or_insert(error),
                };
            }
        }
        Err(first_error.unwrap_or(Damage::MissingBlob(id).into()))
    }

    fn read_copy(&mut self, row: &IndexRow, kind: BlobKind) -> Result<Vec<u8>> {
        let frame = self.frame_of(row)?;
        Ok(blob_in(frame, row.entry.id, kind, &row.entry.place)?.to_vec())
    }

    fn frame_of(&mut self, row: &IndexRow) -> Result<&[u8]> {
        let offset = row.entry.place.frame_offset;
        let is_wanted = |frame: &CachedFrame| frame.offset == offset && frame.pack == row.pack;
        let position = self.frames.iter().position(is_wanted);
        let frame = match position.and_then(|position| self.frames.remove(position)) {
            Some(frame) => frame,
            None => {
                self.make_room();
                self.decompress(row)?
            }
        };
        self.frames.push_front(frame);
        Ok(&self.frames[0].bytes)
    }

    fn decompress(&self, row: &IndexRow) -> Result<CachedFrame> {
        let Some(pack) = self.source.open_pack(row.pack)? else {
            return Err(Damage::MissingBlob(row.entry.id).into());
        };
        Ok(CachedFrame {
            pack: row.pack,
            offset: row.entry.place.frame_offset,
            bytes: PackReader::new(pack).frame(&row.entry.place)?,
        })
    }

    fn make_room(&mut self) {
        let mut cached: usize = self.frames.iter().map(|frame| frame.bytes.len()).sum();
        while (cached > MOST_CACHED || self.frames.len() >= MOST_CACHED_FRAMES)
            && let Some(oldest) = self.frames.pop_back()
        {
            cached -= oldest.bytes.len();
        }
    }
}
