//! The index at the end of a manifest: where some of its frames start, and with which path. It is a
//! skippable frame, which `zstdcat` passes over.

use std::fs::File;
use std::os::unix::fs::FileExt;

use super::Error;
use crate::RelPath;

const SKIPPABLE: [u8; 4] = 0x184d_2a50_u32.to_le_bytes();
const TRAILER: [u8; 4] = *b"hbix";
/// Past this size every other start is dropped, so that the index stays small for any backup.
const LARGEST: usize = 1 << 20;

#[derive(Default)]
pub(super) struct Index {
    starts: Vec<(u64, RelPath)>,
    bytes: usize,
}

impl Index {
    pub(super) fn add(&mut self, offset: u64, first: RelPath) {
        let weight = |path: &RelPath| 16 + path.as_bytes().len();
        self.bytes += weight(&first);
        self.starts.push((offset, first));
        while self.bytes > LARGEST {
            self.starts = std::mem::take(&mut self.starts)
                .into_iter()
                .step_by(2)
                .collect();
            self.bytes = self.starts.iter().map(|(_, path)| weight(path)).sum();
        }
    }

    /// The last start whose path satisfies `before`, which holds for a prefix of the listing.
    pub(super) fn last_start(&self, before: impl Fn(&RelPath) -> bool) -> Option<&(u64, RelPath)> {
        self.starts[..self.starts.partition_point(|(_, path)| before(path))].last()
    }

    pub(super) fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(&self.starts).expect("an index is plain data");
        let len = body.len() as u32;
        let crc = crc32fast::hash(&body).to_le_bytes();
        [
            &SKIPPABLE[..],
            &(len + 12).to_le_bytes(),
            &body,
            &crc,
            &len.to_le_bytes(),
            &TRAILER,
        ]
        .concat()
    }

    /// The file's index. One that was compressed again by other tools has none, and reads slower.
    pub(super) fn read(file: &File) -> Result<Index, Error> {
        let Some(end) = file.metadata()?.len().checked_sub(12) else {
            return Ok(Index::default());
        };
        let mut footer = [[0; 4]; 3];
        file.read_exact_at(footer.as_flattened_mut(), end)?;
        let [crc, len, TRAILER] = footer else {
            return Ok(Index::default());
        };
        let len = u32::from_le_bytes(len);
        let start = end
            .checked_sub(len.into())
            .filter(|_| len as usize <= LARGEST);
        let start = start.ok_or(Error::Index)?;
        let mut body = vec![0; len as usize];
        file.read_exact_at(&mut body, start)?;
        if crc32fast::hash(&body).to_le_bytes() != crc {
            return Err(Error::Index);
        }
        let starts = postcard::from_bytes(&body).map_err(|_| Error::Index)?;
        Ok(Index {
            starts,
            bytes: body.len(),
        })
    }
}
