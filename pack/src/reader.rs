//! Reads one pack by itself, without an index.

use hbackup_hash::Sha256;

use crate::blob::LARGEST_FRAME;
use crate::read_at::{self, ReadAt};
use crate::{Blob, BlobKind, BlobPlace, Damage, Error, PackName, Result, TocEntry, toc};

pub struct PackReader<R> {
    source: R,
}

/// What reading all of a pack has shown.
pub struct VerifiedPack {
    /// Whether its bytes match its name. If they do not, its blobs may still all be sound.
    pub has_right_name: bool,
    pub sound: Vec<TocEntry>,
    pub damaged: Vec<TocEntry>,
}

impl<R: ReadAt> PackReader<R> {
    pub fn new(source: R) -> PackReader<R> {
        PackReader { source }
    }

    /// Reads the table of contents, from which an index can be made.
    pub fn toc(&self) -> Result<Vec<TocEntry>> {
        toc::read(&self.source)
    }

    /// Reads the pack `name`, and checks the blobs that `entries` say it has. Those may come from
    /// its table or from an index, and are checked fastest in the order of their places.
    pub fn verify(&self, name: PackName, entries: Vec<TocEntry>) -> Result<VerifiedPack> {
        let mut verified = VerifiedPack {
            has_right_name: read_at::digest(&self.source)? == name.0,
            sound: Vec::new(),
            damaged: Vec::new(),
        };
        let is_in_same_frame = |one: &TocEntry, other: &TocEntry| {
            one.place.frame_offset == other.place.frame_offset
                && one.place.frame_len == other.place.frame_len
        };
        for in_frame in entries.chunk_by(is_in_same_frame) {
            let frame = match self.frame(&in_frame[0].place) {
                Ok(frame) => frame,
                Err(Error::Damaged(_)) => {
                    verified.damaged.extend(in_frame);
                    continue;
                }
                Err(error) => return Err(error),
            };
            for entry in in_frame {
                match blob_in(&frame, entry.id, entry.kind, &entry.place) {
                    Ok(_) => verified.sound.push(*entry),
                    Err(_) => verified.damaged.push(*entry),
                }
            }
        }
        Ok(verified)
    }

    /// Decompresses the frame that holds the blob at `place`.
    pub(crate) fn frame(&self, place: &BlobPlace) -> Result<Vec<u8>> {
        let damage = Damage::Frame(place.frame_offset);
        if !place.is_valid() {
            return Err(damage.into());
        }
        let offset = place.frame_offset.into();
        let compressed = read_at::read(&self.source, offset, place.frame_len as usize)?;
        let mut frame = zstd::bulk::decompress(&compressed, LARGEST_FRAME).map_err(|_| damage)?;
        frame.shrink_to_fit();
        Ok(frame)
    }
}

/// Takes a blob out of its decompressed frame, and verifies it.
pub(crate) fn blob_in<'a>(
    frame: &'a [u8],
    id: Sha256,
    kind: BlobKind,
    place: &BlobPlace,
) -> std::result::Result<&'a [u8], Damage> {
    if place.is_valid()
        && let Some(bytes) = frame.get(place.range())
        && (Blob { id, kind, bytes }).fits_id()
    {
        return Ok(bytes);
    }
    Err(Damage::Blob(id))
}
