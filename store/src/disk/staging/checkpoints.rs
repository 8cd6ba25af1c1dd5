//! Saves a resumed upload most of the hashing of what earlier runs have left. Without that, a run
//! too short to hash the start again would never add to it.
//!
//! A checkpoint holds the digests' state at some length, and the CRC-32 of the bytes up to there.
//! Those are read again and compared, which finds what a crash has torn at a fraction of the cost.
//! No client can choose other bytes with the same CRC, since a checkpoint is removed before any
//! byte that it covers is written again.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use hbackup_hash::{Hasher, HasherState};
use hbackup_os_core::digest::Crc32;
use hbackup_os_core::read::read_range;
use hbackup_os_core::{Dir, if_exists};
use hbackup_proto_core::wire::Batch;

use super::{CHECKPOINTS, StagingDir};
use crate::disk::layout::{PRIVATE_DIR, PRIVATE_FILE};

/// The length from which a start is worth a checkpoint, however fast it was hashed.
const SHORTEST_ALWAYS_SAVED: u64 = 4 << 20;
/// The longest that hashing goes on without a checkpoint.
const CHECKPOINT_INTERVAL: Duration = Duration::from_millis(200);
/// The most bytes that are read of a checkpoint's file.
const LARGEST_CHECKPOINT: u64 = 4096;

impl StagingDir {
    /// Hashes the first `len` bytes of `file`, which is the upload `name` in `partial/`. It must be
    /// called before anything is written to that file.
    pub(crate) fn hash_prefix(&self, name: &[u8], file: &File, len: u64) -> io::Result<Hasher> {
        let mut checkpoint = self.checkpoint(name, file, len)?.unwrap_or_default();
        let mut due = Instant::now() + CHECKPOINT_INTERVAL;
        read_range(file, checkpoint.hasher.size()..len, |bytes| {
            checkpoint.hasher.update(bytes);
            checkpoint.crc.update(bytes);
            let is_at_end = checkpoint.hasher.size() == len;
            if Instant::now() >= due || (is_at_end && len >= SHORTEST_ALWAYS_SAVED) {
                // Without it the next run only takes longer.
                checkpoint.save(&self.dir, name).ok();
                due = Instant::now() + CHECKPOINT_INTERVAL;
            }
        })?;
        Ok(checkpoint.hasher)
    }

    /// Removes the checkpoint of the upload `name` durably, if it has one.
    pub(crate) fn remove_checkpoint(&self, name: &[u8]) -> io::Result<()> {
        if let Some(dir) = if_exists(self.dir.dir(CHECKPOINTS))?
            && dir.has(name)?
        {
            dir.remove(name)?;
            dir.sync()?;
        }
        Ok(())
    }

    /// Returns the checkpoint of the upload `name`, if it is true of at most the first `len` bytes
    /// of `file`. Any other is removed, durably.
    fn checkpoint(
        &self,
        name: &[u8],
        file: &File,
        len: u64,
    ) -> io::Result<Option<UploadCheckpoint>> {
        let Some(dir) = if_exists(self.dir.dir(CHECKPOINTS))? else {
            return Ok(None);
        };
        let Some(bytes) = if_exists(dir.read(name, LARGEST_CHECKPOINT))? else {
            return Ok(None);
        };
        let checkpoint = UploadCheckpoint::load(&bytes, file, len)?;
        if checkpoint.is_none() {
            dir.remove(name)?;
            dir.sync()?;
        }
        Ok(checkpoint)
    }
}

/// The digests of a file's start.
#[derive(Default)]
struct UploadCheckpoint {
    hasher: Hasher,
    crc: Crc32,
}

/// A checkpoint as it is stored: the hasher's state, and the CRC-32 of what that has hashed. In its
/// file it is followed by its own CRC-32.
type SavedCheckpoint = (HasherState, u32);

impl UploadCheckpoint {
    /// Returns the checkpoint in `bytes` if it is whole, and true of the first `len` bytes of
    /// `file` or of fewer.
    fn load(bytes: &[u8], file: &File, len: u64) -> io::Result<Option<UploadCheckpoint>> {
        let Some((state, expected_crc)) = decode(bytes) else {
            return Ok(None);
        };
        let hasher = Hasher::resume(&state);
        if hasher.size() > len {
            return Ok(None);
        }
        let mut crc = Crc32::default();
        read_range(file, 0..hasher.size(), |bytes| crc.update(bytes))?;
        if crc.value() != expected_crc {
            return Ok(None);
        }
        Ok(Some(UploadCheckpoint { hasher, crc }))
    }

    /// Replaces the checkpoint of the upload `name`. It needs no flush, since a torn one is known.
    fn save(&self, staging: &Dir, name: &[u8]) -> io::Result<()> {
        let saved: SavedCheckpoint = (self.hasher.state(), self.crc.value());
        let body = Batch::from_iter([saved]);
        let checksum = Crc32::of(body.as_bytes()).to_le_bytes();
        let bytes = [body.as_bytes(), &checksum].concat();
        let dir = staging.ensure_dir(CHECKPOINTS, PRIVATE_DIR)?;
        dir.replace(name, |temporary| {
            dir.create(temporary, PRIVATE_FILE)?.write_all(&bytes)
        })
    }
}

fn decode(bytes: &[u8]) -> Option<SavedCheckpoint> {
    let (body, checksum) = bytes.split_last_chunk()?;
    if Crc32::of(body) != u32::from_le_bytes(*checksum) {
        return None;
    }
    Batch::from_bytes(body.to_vec()).next()?.ok()
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use hbackup_proto_core::Content;

    use super::*;
    use crate::disk::setup;

    const LEN: usize = 5 << 20;

    #[test]
    fn a_checkpoint_serves_only_while_its_bytes_are_as_they_were() {
        let dir = tempfile::tempdir().unwrap();
        let staging = StagingDir::create(&setup::init(dir.path()).unwrap(), "key").unwrap();
        let file = tempfile::tempfile().unwrap();
        let mut bytes = vec![7; LEN + 100];
        file.write_all_at(&bytes, 0).unwrap();
        let hash = |len: usize| {
            staging
                .hash_prefix(b"f", &file, len as u64)
                .unwrap()
                .finish()
        };
        let covered = |len: usize| {
            let checkpoint = staging.checkpoint(b"f", &file, len as u64).unwrap();
            checkpoint.map(|checkpoint| checkpoint.hasher.size() as usize)
        };
        assert_eq!(hash(LEN), Content::of(&bytes[..LEN]));
        assert_eq!(covered(LEN + 100), Some(LEN));
        assert_eq!(hash(LEN + 100), Content::of(&bytes));

        bytes[1000] = 8;
        file.write_all_at(&bytes, 0).unwrap();
        assert_eq!(hash(LEN + 100), Content::of(&bytes));

        // An upload that starts again leaves no checkpoint of the bytes that it will replace.
        assert_eq!(hash(0), Content::of(b""));
        assert_eq!(covered(LEN + 100), None);
    }
}
