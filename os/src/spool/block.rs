//! The format of a spool's file, which is a series of blocks.
//!
//! A block is the length of its body, the CRC-32 of its body, and the body, which is an encoded
//! batch of items. Both numbers take four bytes, the lowest first. Caches keep such files from one
//! run to the next, so the format must stay as it is.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use hbackup_proto_core::limits;

const HEADER_LEN: usize = 8;
/// A longer body can only be damage, and no memory is allocated for it.
const LONGEST_BODY: usize = 4 * limits::FRAME;

#[derive(Debug, thiserror::Error)]
#[error("a temporary file is damaged")]
struct DamagedBlock;

/// How many bytes the block with this body takes in the file.
pub(super) fn len_in_file(body: &[u8]) -> u64 {
    (HEADER_LEN + body.len()) as u64
}

/// Writes a block at `offset`. The body must not be empty.
pub(super) fn write(file: &File, offset: u64, body: &[u8]) -> io::Result<()> {
    let len = (body.len() as u32).to_le_bytes();
    let checksum = crc32fast::hash(body).to_le_bytes();
    let block = [&len, &checksum, body].concat();
    file.write_all_at(&block, offset)
}

/// Returns the body of the block at `offset`. It fails if the block is cut short or damaged.
pub(super) fn read(file: &File, offset: u64) -> io::Result<Vec<u8>> {
    let mut header = [[0; 4]; 2];
    file.read_exact_at(header.as_flattened_mut(), offset)?;
    let [len, checksum] = header;
    let len = u32::from_le_bytes(len) as usize;
    if !(1..=LONGEST_BODY).contains(&len) {
        return Err(io::Error::other(DamagedBlock));
    }
    let mut body = vec![0; len];
    file.read_exact_at(&mut body, offset + HEADER_LEN as u64)?;
    if crc32fast::hash(&body) != u32::from_le_bytes(checksum) {
        return Err(io::Error::other(DamagedBlock));
    }
    Ok(body)
}
