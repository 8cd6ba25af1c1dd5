//! Bytes that are read at offsets. They need not be a file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;

use hbackup_hash::Sha256;
use sha2::Digest;

use crate::{Damage, Result};

/// How many bytes are hashed at a time.
const STRETCH: u64 = 256 << 10;

/// A pack or an index. Its bytes never change.
pub trait ReadAt {
    /// Returns how many bytes there are.
    fn size(&self) -> io::Result<u64>;

    /// Fills all of `buffer` from `offset` on. It fails with `UnexpectedEof` if the bytes end first.
    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()>;
}

impl ReadAt for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }
}

impl ReadAt for &[u8] {
    fn size(&self) -> io::Result<u64> {
        Ok(self.len() as u64)
    }

    fn fill_at(&self, buffer: &mut [u8], offset: u64) -> io::Result<()> {
        let start = usize::try_from(offset).unwrap_or(usize::MAX);
        let mut rest = self.get(start..).unwrap_or_default();
        io::Read::read_exact(&mut rest, buffer)
    }
}

/// Reads `len` bytes at `offset`. It is damage if they are not all there.
pub(crate) fn read(source: &impl ReadAt, offset: u64, len: usize) -> Result<Vec<u8>> {
    let mut bytes = vec![0; len];
    match source.fill_at(&mut bytes, offset) {
        Ok(()) => Ok(bytes),
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => Err(Damage::CutShort.into()),
        Err(error) => Err(error.into()),
    }
}

/// The SHA-256 of all the bytes.
pub(crate) fn digest(source: &impl ReadAt) -> Result<Sha256> {
    let size = source.size()?;
    let mut sha256 = sha2::Sha256::new();
    for offset in (0..size).step_by(STRETCH as usize) {
        let len = STRETCH.min(size - offset) as usize;
        sha256.update(read(source, offset, len)?);
    }
    Ok(Sha256(sha256.finalize().into()))
}
