//! A blob is the unit that is kept once: a small file, a chunk of a large one, or a list of chunks.

use std::ops::Range;

use hbackup_hash::Sha256;

use crate::list;

/// The most bytes in a blob. A content of more is cut into chunks.
pub(crate) const LARGEST_BLOB: usize = 128 << 10;
/// The most bytes that a frame may hold once it is decompressed.
pub(crate) const LARGEST_FRAME: usize = 1 << 20;
/// The most bytes that a frame may take in a pack. Bytes that do not compress grow a little.
const LARGEST_COMPRESSED_FRAME: usize = 2 * LARGEST_FRAME;

/// The SHA-256 of all the bytes of a pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PackName(pub Sha256);

/// What a blob's id is the SHA-256 of.
///
/// The two kinds cannot have an id in common: a `File` stands for more bytes than a blob can hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum BlobKind {
    /// Its own bytes.
    Data,
    /// A large content. Its bytes are the list of that content's chunks.
    File,
}

#[derive(Clone, Copy)]
pub struct Blob<'a> {
    pub id: Sha256,
    pub kind: BlobKind,
    pub bytes: &'a [u8],
}

impl<'a> Blob<'a> {
    pub(crate) fn of_data(bytes: &'a [u8]) -> Blob<'a> {
        Blob {
            id: Sha256::of(bytes),
            kind: BlobKind::Data,
            bytes,
        }
    }

    /// Whether the bytes are this blob's. A `File` can only be shown to claim so: the proof is to
    /// read all of its content.
    pub(crate) fn fits_id(&self) -> bool {
        match self.kind {
            BlobKind::Data => Sha256::of(self.bytes) == self.id,
            BlobKind::File => list::decode_file(self.bytes, self.id).is_some(),
        }
    }
}

/// Where a blob is in its pack.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct BlobPlace {
    /// Where its frame starts in the pack, and how many bytes that takes there.
    pub frame_offset: u32,
    pub frame_len: u32,
    /// Where it starts in the decompressed frame, and how many bytes it has.
    pub offset: u32,
    pub len: u32,
}

impl BlobPlace {
    /// Whether the numbers are within the format's limits.
    pub(crate) fn is_valid(&self) -> bool {
        self.frame_len as usize <= LARGEST_COMPRESSED_FRAME
            && self.len as usize <= LARGEST_BLOB
            && self.offset as usize <= LARGEST_FRAME - self.len as usize
    }

    /// The blob's bytes in the decompressed frame. The place must be valid.
    pub(crate) fn range(&self) -> Range<usize> {
        self.offset as usize..(self.offset + self.len) as usize
    }
}
