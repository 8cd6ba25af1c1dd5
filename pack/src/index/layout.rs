//! The bytes of an index: a header, the names of its packs, and then its rows.

use hbackup_hash::Sha256;

use crate::{BlobKind, BlobPlace, TocEntry};

const MAGIC: [u8; 12] = *b"hbackup ix 1";
/// The header is the magic and the number of packs. The rows take the rest of the file.
pub(super) const HEADER_LEN: usize = 16;
pub(super) const NAME_LEN: usize = 32;
pub(super) const ROW_LEN: usize = 53;

/// A row as it is stored, which names its pack by that one's position in the index.
#[derive(Clone, Copy)]
pub(super) struct StoredRow {
    pub(super) pack_number: u32,
    pub(super) entry: TocEntry,
}

pub(super) fn encode_header(packs: u32) -> Vec<u8> {
    [&MAGIC[..], &packs.to_be_bytes()].concat()
}

/// Returns the number of packs.
pub(super) fn decode_header(header: &[u8]) -> Option<u32> {
    let packs = header.strip_prefix(&MAGIC)?;
    Some(u32::from_be_bytes(packs.try_into().ok()?))
}

impl StoredRow {
    /// Rows sort as these bytes do.
    pub(super) fn encode(&self) -> [u8; ROW_LEN] {
        let TocEntry { id, kind, place } = self.entry;
        let numbers = [
            self.pack_number,
            place.frame_offset,
            place.frame_len,
            place.offset,
            place.len,
        ];
        let mut row = [0; ROW_LEN];
        row[..32].copy_from_slice(&id.0);
        row[32..52].copy_from_slice(numbers.map(u32::to_be_bytes).as_flattened());
        row[52] = match kind {
            BlobKind::Data => b'd',
            BlobKind::File => b'f',
        };
        row
    }

    pub(super) fn decode(row: &[u8; ROW_LEN]) -> Option<StoredRow> {
        let (numbers, _) = row[32..].as_chunks();
        let number = |position: usize| u32::from_be_bytes(numbers[position]);
        let place = BlobPlace {
            frame_offset: number(1),
            frame_len: number(2),
            offset: number(3),
            len: number(4),
        };
        let kind = match row[52] {
            b'd' => BlobKind::Data,
            b'f' => BlobKind::File,
            _ => return None,
        };
        let id = id_of(row);
        place.is_valid().then_some(StoredRow {
            pack_number: number(0),
            entry: TocEntry { id, kind, place },
        })
    }
}

pub(super) fn id_of(row: &[u8; ROW_LEN]) -> Sha256 {
    Sha256(*row.first_chunk().expect("a row starts with an id"))
}
