//! Reads any range of a packed content. Each chunk is verified before a byte of it is handed out.

use std::io::Write;

use hbackup_hash::{Content, Hasher, Sha256};

use crate::blob::LARGEST_BLOB;
use crate::list::{self, List, Part, PartKind};
use crate::{BlobKind, BlobReader, Damage, PackSource, Result};

/// The most lists within each other. The largest file needs eight.
const MOST_LEVELS: usize = 12;

/// One content, and where it was last read. It is fastest from its start to its end.
pub struct PackedContent {
    id: Sha256,
    size: u64,
    /// The lists that lead to `chunk`, from the top down. A small content has none.
    lists: Vec<OpenList>,
    chunk: Vec<u8>,
    /// Where `chunk` starts in the content.
    chunk_start: u64,
}

struct OpenList {
    list: List,
    /// Where its first part starts in the content.
    start: u64,
}

impl OpenList {
    /// The part that holds the content's byte at `offset`, and where that part starts.
    fn part_at(&self, offset: u64) -> Option<(Part, u64)> {
        let mut start = self.start;
        for part in &self.list.parts {
            if (start..start + part.len).contains(&offset) {
                return Some((*part, start));
            }
            start += part.len;
        }
        None
    }
}

impl PackedContent {
    /// Reads the first blob of the content that has the digest `id` and `size` bytes.
    pub fn open(
        blobs: &mut BlobReader<'_, impl PackSource>,
        id: Sha256,
        size: u64,
    ) -> Result<PackedContent> {
        let mut content = PackedContent {
            id,
            size,
            lists: Vec::new(),
            chunk: Vec::new(),
            chunk_start: 0,
        };
        if size <= LARGEST_BLOB as u64 {
            content.chunk = blobs.read(id, BlobKind::Data)?;
            if content.chunk.len() as u64 != size {
                return Err(Damage::Blob(id).into());
            }
        } else {
            let top = list::decode_file(&blobs.read(id, BlobKind::File)?, id);
            content.enter(top, 0, size)?;
        }
        Ok(content)
    }

    /// Returns the bytes from `offset` to the end of their chunk. There are none only at the end of
    /// the content. After an error, other offsets can still be read.
    pub fn bytes_at(
        &mut self,
        blobs: &mut BlobReader<'_, impl PackSource>,
        offset: u64,
    ) -> Result<&[u8]> {
        if offset >= self.size {
            return Ok(&[]);
        }
        let chunk_end = self.chunk_start + self.chunk.len() as u64;
        if !(self.chunk_start..chunk_end).contains(&offset) {
            self.read_chunk_at(blobs, offset)?;
        }
        Ok(&self.chunk[(offset - self.chunk_start) as usize..])
    }

    /// Writes all of the content to `output`, and returns its digests. Only a success proves that
    /// the chunks are the right ones, in the right order.
    pub fn copy_verified(
        &mut self,
        blobs: &mut BlobReader<'_, impl PackSource>,
        mut output: impl Write,
    ) -> Result<Content> {
        let mut hasher = Hasher::default();
        while hasher.size() < self.size {
            let bytes = self.bytes_at(blobs, hasher.size())?;
            output.write_all(bytes)?;
            hasher.update(bytes);
        }
        let content = hasher.finish();
        if content.sha256 != self.id {
            return Err(Damage::List(self.id).into());
        }
        Ok(content)
    }

    /// Goes up the lists until one covers `offset`, and from there down to its chunk.
    fn read_chunk_at(
        &mut self,
        blobs: &mut BlobReader<'_, impl PackSource>,
        offset: u64,
    ) -> Result<()> {
        // The top list covers all of the content, so it is never left.
        while let Some(lowest) = self.lists.last() {
            let Some((part, start)) = lowest.part_at(offset) else {
                self.lists.pop();
                continue;
            };
            let bytes = blobs.read(part.id, BlobKind::Data)?;
            if part.kind == PartKind::List {
                self.enter(list::decode(&bytes), start, part.len)?;
            } else if bytes.len() as u64 == part.len {
                self.chunk = bytes;
                self.chunk_start = start;
                return Ok(());
            } else {
                break;
            }
        }
        Err(Damage::List(self.id).into())
    }

    /// Goes down into a list, which must have been decoded and stand for `len` bytes.
    fn enter(&mut self, list: Option<List>, start: u64, len: u64) -> Result<()> {
        match list {
            Some(list) if list.len == len && self.lists.len() < MOST_LEVELS => {
                self.lists.push(OpenList { list, start });
                Ok(())
            }
            _ => Err(Damage::List(self.id).into()),
        }
    }
}
