//! Turns a content into blobs.
//!
//! Where the cuts fall is no part of the format. If a later release cuts elsewhere, it only shares
//! fewer chunks with what is packed already.

use std::io::{self, Read};

use fastcdc::v2020::StreamCDC;
use hbackup_hash::Sha256;
use sha2::Digest;

use crate::blob::LARGEST_BLOB;
use crate::list::{self, Part, PartKind};
use crate::{Blob, BlobKind, Error, Result};

/// An edit costs about one and a half chunks, and each chunk costs about 130 bytes to keep track of.
const SMALLEST_CHUNK: usize = 8 << 10;
const USUAL_CHUNK: usize = 16 << 10;

/// A list is cut by its content too, so that versions of a huge file share most of their lists. It
/// ends, once it has the fewest parts, with one whose id starts with a byte below `LIST_END_BYTES`.
const FEWEST_PARTS: usize = 16;
const LIST_END_BYTES: u8 = 4;
/// So many lines fit into a blob.
const MOST_PARTS: usize = 1024;

/// Reads the content that has the digest `id` and `size` bytes, and hands each of its blobs to
/// `keep`, every part before the list that names it.
///
/// The blob with that `id` comes last, and only if the bytes have proved to be that content.
pub fn split(
    mut source: impl Read,
    id: Sha256,
    size: u64,
    mut keep: impl FnMut(Blob<'_>) -> io::Result<()>,
) -> Result<()> {
    if size <= LARGEST_BLOB as u64 {
        let mut bytes = Vec::with_capacity(size as usize + 1);
        source.by_ref().take(size + 1).read_to_end(&mut bytes)?;
        let blob = Blob::of_data(&bytes);
        if blob.id != id || bytes.len() as u64 != size {
            return Err(Error::WrongContent);
        }
        return Ok(keep(blob)?);
    }

    let mut lists = ListBuilder::default();
    let mut sha256 = sha2::Sha256::new();
    let mut read = 0;
    for chunk in StreamCDC::new(source, SMALLEST_CHUNK, USUAL_CHUNK, LARGEST_BLOB) {
        let bytes = chunk.map_err(io::Error::from)?.data;
        sha256.update(&bytes);
        let blob = Blob::of_data(&bytes);
        let part = Part {
            kind: PartKind::Chunk,
            id: blob.id,
            len: bytes.len() as u64,
        };
        read += part.len;
        keep(blob)?;
        lists.add(0, part, &mut keep)?;
    }
    if Sha256(sha256.finalize().into()) != id || read != size {
        return Err(Error::WrongContent);
    }
    let top = list::encode_file(&lists.finish(&mut keep)?, id);
    keep(Blob {
        id,
        kind: BlobKind::File,
        bytes: top.as_bytes(),
    })?;
    Ok(())
}

/// Builds the tree of lists from its leaves up.
#[derive(Default)]
struct ListBuilder {
    /// The list that is being filled at each level. The first names chunks.
    levels: Vec<Vec<Part>>,
}

impl ListBuilder {
    /// Adds a part at `level`. A list is ended only when a further part comes, so none is empty.
    fn add(
        &mut self,
        level: usize,
        part: Part,
        keep: &mut impl FnMut(Blob<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        if level == self.levels.len() {
            self.levels.push(Vec::new());
        }
        if is_complete(&self.levels[level]) {
            self.end_list(level, keep)?;
        }
        self.levels[level].push(part);
        Ok(())
    }

    /// Keeps the list at `level`, and names it in the one above.
    fn end_list(
        &mut self,
        level: usize,
        keep: &mut impl FnMut(Blob<'_>) -> io::Result<()>,
    ) -> io::Result<()> {
        let parts = std::mem::take(&mut self.levels[level]);
        let text = list::encode(&parts);
        let blob = Blob::of_data(text.as_bytes());
        let part = Part {
            kind: PartKind::List,
            id: blob.id,
            len: parts.iter().map(|part| part.len).sum(),
        };
        keep(blob)?;
        self.add(level + 1, part, keep)
    }

    /// Ends all the lists but the top one, and returns the parts of that.
    fn finish(
        mut self,
        keep: &mut impl FnMut(Blob<'_>) -> io::Result<()>,
    ) -> io::Result<Vec<Part>> {
        let mut level = 0;
        // Ending a list can add a level.
        while level + 1 < self.levels.len() {
            self.end_list(level, keep)?;
            level += 1;
        }
        Ok(self.levels.pop().unwrap_or_default())
    }
}

fn is_complete(parts: &[Part]) -> bool {
    let has_end = parts
        .last()
        .is_some_and(|last| last.id.0[0] < LIST_END_BYTES);
    parts.len() == MOST_PARTS || (has_end && parts.len() >= FEWEST_PARTS)
}
