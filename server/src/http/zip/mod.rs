//! Writes a zip as a stream, with Zip64 where it is needed.
//!
//! It is our own, and not a crate's, because a download needs three things at once:
//!
//! - It goes straight to the client, so nothing that has been written can be sought back to and
//!   corrected. A file's CRC and sizes follow its content.
//! - Its memory stays the same at a million entries. The zip crates keep the central directory in
//!   memory, at a few hundred bytes for each entry. Here it waits in a temporary file.
//! - A file's end is withheld until the file has been verified. After an error nothing more is
//!   written, not even when the writer is dropped, so a damaged file never looks complete.
//!
//! `records` lays out the bytes of the format, and `stored` those of a file that is not compressed.

mod records;
mod stored;

use flate2::{Compress, Compression, FlushCompress, Status};
use hbackup_os_core::Spool;
use hbackup_proto_core::{Meta, RelPath};
use serde_bytes::ByteBuf;

use self::records::{CentralDirectory, MemberKind, ZipMember};
use self::stored::StoredBlocks;
use super::response::ResponseWriter;
use super::{HttpError, Result};

/// Larger files are not compressed: most are compressed already, and would only be slowed.
const LARGEST_COMPRESSED: u64 = 8 << 20;
/// It is low, since the client is waiting.
const COMPRESSION_LEVEL: u32 = 2;
/// The most bytes that one call of the compressor produces.
const DEFLATE_BUFFER: usize = 256 << 10;

/// Takes the pieces of a file's content, in order.
type TakePiece<'a> = &'a mut dyn FnMut(&[u8]) -> Result<()>;

/// A zip on its way to a client. It is no valid zip until `finish` has succeeded.
pub(super) struct ZipWriter<'a> {
    response: &'a mut ResponseWriter,
    /// The bytes of the zip so far, which is the offset of the next.
    written: u64,
    members: u64,
    /// The members' headers for the central directory, which comes after all of them.
    central_headers: Spool<ByteBuf>,
    /// This and its buffer are kept from file to file, since they are costly to make.
    compressor: Compress,
    compressed: Vec<u8>,
}

impl<'a> ZipWriter<'a> {
    pub(super) fn new(response: &'a mut ResponseWriter) -> ZipWriter<'a> {
        let with_zlib_header = false;
        ZipWriter {
            response,
            written: 0,
            members: 0,
            central_headers: Spool::anywhere(),
            compressor: Compress::new(Compression::new(COMPRESSION_LEVEL), with_zlib_header),
            compressed: Vec::with_capacity(DEFLATE_BUFFER),
        }
    }

    pub(super) fn add_directory(&mut self, path: &RelPath, meta: &Meta) -> Result<()> {
        let member = self.next_member(MemberKind::Directory, path, meta)?;
        self.write(&member.local_header())?;
        self.add_to_central_directory(&member)
    }

    /// A link's content is its target.
    pub(super) fn add_link(&mut self, path: &RelPath, meta: &Meta, target: &[u8]) -> Result<()> {
        let mut member = self.next_member(MemberKind::Link, path, meta)?;
        member.crc = crc32fast::hash(target);
        member.size = target.len() as u64;
        member.compressed_size = member.size;
        self.write(&[&member.local_header(), target].concat())?;
        self.add_to_central_directory(&member)
    }

    /// Adds a file of exactly `size` bytes, which `read` hands over piece by piece.
    pub(super) fn add_file(
        &mut self,
        path: &RelPath,
        meta: &Meta,
        size: u64,
        read: impl FnOnce(TakePiece<'_>) -> Result<()>,
    ) -> Result<()> {
        let mut member = self.next_member(MemberKind::File, path, meta)?;
        let is_compressed = size <= LARGEST_COMPRESSED;
        member.has_wide_sizes = !is_compressed && StoredBlocks::new(size).needs_zip64();
        self.write(&member.local_header())?;

        let start = self.written;
        member.crc = if is_compressed {
            self.write_compressed(read)?
        } else {
            self.write_stored(size, read)?
        };
        member.size = size;
        member.compressed_size = self.written - start;
        self.write(&member.data_descriptor())?;
        self.add_to_central_directory(&member)
    }

    /// Writes the central directory, and the records that end the zip.
    pub(super) fn finish(self) -> Result<()> {
        let mut directory = CentralDirectory {
            offset: self.written,
            size: 0,
            members: self.members,
        };
        for header in self.central_headers.finish()? {
            let header = header?;
            directory.size += header.len() as u64;
            self.response.write(&header)?;
        }
        if directory.needs_zip64() {
            self.response.write(&directory.zip64_end_records())?;
        }
        self.response.write(&directory.end_record())
    }

    /// A member that starts at the present end of the zip.
    fn next_member(&self, kind: MemberKind, path: &RelPath, meta: &Meta) -> Result<ZipMember> {
        // A name's length has 16 bits, and a directory's name gets a slash.
        if path.as_bytes().len() >= u16::MAX.into() {
            return Err(HttpError::bad_request("a path is too long for a zip"));
        }
        Ok(ZipMember::new(kind, path, meta, self.written))
    }

    fn add_to_central_directory(&mut self, member: &ZipMember) -> Result<()> {
        self.members += 1;
        self.central_headers.push(&member.central_header().into())?;
        Ok(())
    }

    /// Writes a file's content compressed, and returns its CRC.
    fn write_compressed(&mut self, read: impl FnOnce(TakePiece<'_>) -> Result<()>) -> Result<u32> {
        let mut crc = crc32fast::Hasher::new();
        self.compressor.reset();
        read(&mut |piece| {
            crc.update(piece);
            self.compress(piece)
        })?;
        while self.run_compressor(&[], FlushCompress::Finish)? != Status::StreamEnd {}
        Ok(crc.finalize())
    }

    /// Writes a file's content as it is, and returns its CRC.
    fn write_stored(
        &mut self,
        size: u64,
        read: impl FnOnce(TakePiece<'_>) -> Result<()>,
    ) -> Result<u32> {
        let mut crc = crc32fast::Hasher::new();
        let mut blocks = StoredBlocks::new(size);
        read(&mut |piece| {
            crc.update(piece);
            self.write(blocks.frame(piece))
        })?;
        self.write(&blocks.end())?;
        Ok(crc.finalize())
    }

    /// Feeds all of `input` to the compressor.
    fn compress(&mut self, mut input: &[u8]) -> Result<()> {
        while !input.is_empty() {
            let taken_before = self.compressor.total_in();
            self.run_compressor(input, FlushCompress::None)?;
            let taken = self.compressor.total_in() - taken_before;
            input = &input[taken as usize..];
        }
        Ok(())
    }

    /// Calls the compressor once, and writes what comes out. It may take only a part of `input`.
    fn run_compressor(&mut self, input: &[u8], flush: FlushCompress) -> Result<Status> {
        self.compressed.clear();
        let status = self
            .compressor
            .compress_vec(input, &mut self.compressed, flush)
            .map_err(HttpError::unavailable)?;
        self.written += self.compressed.len() as u64;
        self.response.write(&self.compressed)?;
        Ok(status)
    }

    fn write(&mut self, bytes: &[u8]) -> Result<()> {
        self.written += bytes.len() as u64;
        self.response.write(bytes)
    }
}
