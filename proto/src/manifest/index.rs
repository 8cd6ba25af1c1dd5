//! The index at the end of a manifest, which says where its frames start, and with which paths.
//!
//! ```text
//! | SKIPPABLE_FRAME | length of the rest | body | CRC-32 of body | length of body | INDEX_MARK |
//! ```
//!
//! All but the body are four bytes each, and the numbers are little-endian. The first two fields
//! make the index a skippable frame, which `zstdcat` passes over. The last three are the footer, by
//! which a reader finds the body from the end of the file.

use std::fs::File;
use std::os::unix::fs::FileExt;

use serde::{Deserialize, Serialize};

use super::error::Error;
use crate::RelPath;

/// The number with which zstd marks a frame that holds no compressed data.
const SKIPPABLE_FRAME: [u8; 4] = 0x184d_2a50_u32.to_le_bytes();
/// The last bytes of a manifest that has an index.
const INDEX_MARK: [u8; 4] = *b"hbix";
const FOOTER_LEN: u32 = 12;
/// The most bytes in the body. A reader holds it all in memory, however large the backup is.
const LARGEST_BODY: usize = 1 << 20;
/// More than the bytes that a start takes in the body, apart from its path.
const START_OVERHEAD: usize = 16;

/// The start of one frame. The body is a list of these, encoded by position with postcard.
#[derive(Serialize, Deserialize)]
pub(super) struct FrameStart {
    /// Where the frame is in the file.
    pub(super) offset: u64,
    /// The path of its first entry.
    pub(super) first_path: RelPath,
}

impl FrameStart {
    fn weight(&self) -> usize {
        START_OVERHEAD + self.first_path.as_bytes().len()
    }
}

/// The starts of a manifest's frames, in order. It need not have them all.
#[derive(Default)]
pub(super) struct ManifestIndex {
    starts: Vec<FrameStart>,
    /// At least the bytes that the body takes.
    weight: usize,
}

impl ManifestIndex {
    /// Notes the next frame. When the index grows too large, every other start is dropped, and a
    /// reader then has more frames to pass through after a jump.
    pub(super) fn add(&mut self, start: FrameStart) {
        self.weight += start.weight();
        self.starts.push(start);
        while self.weight > LARGEST_BODY {
            let all = std::mem::take(&mut self.starts);
            self.starts = all.into_iter().step_by(2).collect();
            self.weight = self.starts.iter().map(FrameStart::weight).sum();
        }
    }

    /// The last start whose path `is_before` accepts. That must accept all paths up to some point
    /// of the listing, and none after it.
    pub(super) fn last_start(&self, is_before: impl Fn(&RelPath) -> bool) -> Option<&FrameStart> {
        let accepted = self
            .starts
            .partition_point(|start| is_before(&start.first_path));
        self.starts[..accepted].last()
    }

    /// The bytes that end the manifest.
    pub(super) fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(&self.starts).expect("an index is plain data");
        let body_len = body.len() as u32;
        let parts: [&[u8]; 6] = [
            &SKIPPABLE_FRAME,
            &(body_len + FOOTER_LEN).to_le_bytes(),
            &body,
            &crc32fast::hash(&body).to_le_bytes(),
            &body_len.to_le_bytes(),
            &INDEX_MARK,
        ];
        parts.concat()
    }

    /// Reads the index at the end of `file`.
    ///
    /// A manifest that other tools have compressed again has none. It gets an empty index, and is
    /// always read from its start. An index that is there and damaged is an error.
    pub(super) fn read(file: &File) -> Result<ManifestIndex, Error> {
        let file_len = file.metadata()?.len();
        let Some(footer_offset) = file_len.checked_sub(FOOTER_LEN.into()) else {
            return Ok(ManifestIndex::default());
        };
        let mut footer = [[0; 4]; 3];
        file.read_exact_at(footer.as_flattened_mut(), footer_offset)?;
        let [crc, body_len, mark] = footer;
        if mark != INDEX_MARK {
            return Ok(ManifestIndex::default());
        }

        let body_len = u32::from_le_bytes(body_len) as usize;
        if body_len > LARGEST_BODY || body_len as u64 > footer_offset {
            return Err(Error::Index);
        }
        let mut body = vec![0; body_len];
        file.read_exact_at(&mut body, footer_offset - body_len as u64)?;
        if crc32fast::hash(&body) != u32::from_le_bytes(crc) {
            return Err(Error::Index);
        }
        Ok(ManifestIndex {
            starts: postcard::from_bytes(&body).map_err(|_| Error::Index)?,
            weight: body_len,
        })
    }
}
