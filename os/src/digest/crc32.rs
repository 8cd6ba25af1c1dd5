//! A checksum for hbackup's own temporary files.

/// A running CRC-32. It finds accidents many times faster than the digests do, but it is no proof
/// against anyone who changes bytes on purpose.
#[derive(Default)]
pub struct Crc32(crc32fast::Hasher);

impl Crc32 {
    /// The checksum of `bytes` alone.
    pub fn of(bytes: &[u8]) -> u32 {
        crc32fast::hash(bytes)
    }

    pub fn update(&mut self, bytes: &[u8]) {
        self.0.update(bytes);
    }

    /// The checksum of the bytes so far. More can be added afterwards.
    pub fn value(&self) -> u32 {
        self.0.clone().finalize()
    }
}
