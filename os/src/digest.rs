//! Hashes files. [`of_file`] takes one, and a [`FileHasher`] takes many side by side, which is
//! several times faster.

mod crc32;
mod file_hasher;
mod open_input;
mod resumption;

use std::fs::File;
use std::io;

use hbackup_hash::Hasher;
use hbackup_proto_core::Content;

pub use self::file_hasher::FileHasher;
pub use self::open_input::{Digested, Input};
pub use crate::read::read_at;
use crate::read::read_range;

#[doc(hidden)]
pub use self::{
    crc32::Crc32,
    open_input::HashedStretch,
    resumption::{DigestState, Resumption},
};

/// The size and the digests of the first `size` bytes of a file, or of all of it if it is shorter.
pub fn of_file(file: &File, size: u64) -> io::Result<Content> {
    let mut hasher = Hasher::default();
    read_range(file, 0..size, |bytes| hasher.update(bytes))?;
    Ok(hasher.finish())
}
