//! Spares a resumed upload most of the hashing of what earlier runs left. Without that, a run too
//! short to hash the start again would never add to it.
//!
//! A checkpoint holds the digests' state at some length, and the CRC-32 of the bytes up to there.
//! Those are read again and compared, which finds what a crash has torn at a fraction of the cost.
//! No client can choose other bytes with the same CRC, since a checkpoint is removed before any byte
//! that it covers is written again.

use std::fs::File;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use hbackup_hash::{Hasher, HasherState};
use hbackup_os_core::digest::{Crc32, read_range};
use hbackup_os_core::{Dir, if_exists};
use hbackup_proto_core::wire::Batch;

use super::Staging;

/// For a file in `partial/`, its checkpoint under the same name.
pub(super) const CHECKPOINTS: &[u8] = b"checkpoints";
/// The length from which a start is worth a checkpoint, however fast it was hashed.
const LONG: u64 = 4 << 20;
const INTERVAL: Duration = Duration::from_millis(200);

/// The digests of a file's start.
#[derive(Default)]
struct Checkpoint {
    hasher: Hasher,
    crc: Crc32,
}

impl Checkpoint {
    /// `None` unless it is whole, and true of the first `len` bytes of `file` or of fewer.
    fn decode(saved: &[u8], file: &File, len: u64) -> io::Result<Option<Checkpoint>> {
        let Some((body, checksum)) = saved.split_last_chunk() else {
            return Ok(None);
        };
        if Crc32::of(body) != u32::from_le_bytes(*checksum) {
            return Ok(None);
        }
        let Some(Ok((state, expected))) =
            Batch::<(HasherState, u32)>::from_bytes(body.to_vec()).next()
        else {
            return Ok(None);
        };
        let hasher = Hasher::resume(&state);
        if hasher.size() > len {
            return Ok(None);
        }
        let mut crc = Crc32::default();
        read_range(file, 0..hasher.size(), |bytes| crc.update(bytes))?;
        Ok((crc.value() == expected).then_some(Checkpoint { hasher, crc }))
    }

    fn save(&self, staging: &Dir, name: &[u8]) -> io::Result<()> {
        let body = Batch::from_iter([(self.hasher.state(), self.crc.value())]);
        let bytes = [body.as_bytes(), &Crc32::of(body.as_bytes()).to_le_bytes()].concat();
        let dir = staging.ensure_dir(CHECKPOINTS, 0o700)?;
        dir.replace(name, |temporary| {
            dir.create(temporary, 0o600)?.write_all(&bytes)
        })
    }
}

impl Staging {
    /// The checkpoint of the upload `name`. One that does not hold is removed, durably.
    fn checkpoint(&self, name: &[u8], file: &File, len: u64) -> io::Result<Option<Checkpoint>> {
        let Some(dir) = if_exists(self.dir.dir(CHECKPOINTS))? else {
            return Ok(None);
        };
        let Some(saved) = if_exists(dir.read(name, 4096))? else {
            return Ok(None);
        };
        let checkpoint = Checkpoint::decode(&saved, file, len)?;
        if checkpoint.is_none() {
            dir.remove(name)?;
            dir.sync()?;
        }
        Ok(checkpoint)
    }

    /// Hashes the first `len` bytes of the upload `name`. It must be called before any is written.
    pub(crate) fn hash_start(&self, name: &[u8], file: &File, len: u64) -> io::Result<Hasher> {
        let mut checkpoint = self.checkpoint(name, file, len)?.unwrap_or_default();
        let mut due = Instant::now() + INTERVAL;
        read_range(file, checkpoint.hasher.size()..len, |bytes| {
            checkpoint.hasher.update(bytes);
            checkpoint.crc.update(bytes);
            let is_last = checkpoint.hasher.size() == len;
            if Instant::now() >= due || (is_last && len >= LONG) {
                // Without it the next run only takes longer.
                checkpoint.save(&self.dir, name).ok();
                due = Instant::now() + INTERVAL;
            }
        })?;
        Ok(checkpoint.hasher)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::FileExt;

    use hbackup_proto_core::Content;

    use super::*;
    use crate::PlainStore;

    const LEN: usize = 5 << 20;

    #[test]
    fn a_checkpoint_serves_only_while_its_bytes_are_as_they_were() {
        let dir = tempfile::tempdir().unwrap();
        let staging = Staging::fresh(&PlainStore::init(dir.path()).unwrap(), "key").unwrap();
        let file = tempfile::tempfile().unwrap();
        let mut bytes = vec![7; LEN + 100];
        file.write_all_at(&bytes, 0).unwrap();
        let hash = |len: usize| {
            staging
                .hash_start(b"f", &file, len as u64)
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
