//! How far the hashing has got of files that are not in the listing yet. With these checkpoints,
//! runs that are each too short to read one large file still add up.

use std::collections::BTreeMap;
use std::io;

use hbackup_os_core::digest::DigestState;
use hbackup_os_core::{Dir, Spool, SpoolReader};
use hbackup_proto_core::{Mtime, RelPath};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::stamp::Stamp;

/// In the cache's directory: a spool of paths, each with its checkpoint.
const FILE: &[u8] = b"hashing";
/// The next version of that file, until it is complete.
const NEXT_FILE: &[u8] = b"hashing.next";

/// All that `stat` says of whether a file is still the same.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileVersion {
    pub(crate) stamp: Stamp,
    pub(crate) size: u64,
    pub(crate) mtime: Mtime,
}

/// The digests of the start of a file, which hold only as long as it is of this version.
#[derive(Serialize, Deserialize)]
struct HashCheckpoint {
    version: FileVersion,
    state: DigestState,
}

/// The checkpoints of all threads that hash. The default keeps nothing beyond this run.
#[derive(Default)]
pub(crate) struct HashCheckpoints {
    dir: Option<Dir>,
    by_path: Mutex<BTreeMap<RelPath, HashCheckpoint>>,
}

impl HashCheckpoints {
    /// Takes up what an earlier run has left in the cache's directory, as far as that is sound.
    pub(super) fn load(dir: &Dir) -> HashCheckpoints {
        let mut by_path = BTreeMap::new();
        if let Ok(file) = dir.file(FILE) {
            let (saved, _) = SpoolReader::<(RelPath, HashCheckpoint)>::recover(file);
            by_path.extend(saved.map_while(Result::ok));
        }
        HashCheckpoints {
            dir: dir.duplicate().ok(),
            by_path: Mutex::new(by_path),
        }
    }

    /// The state from which the hashing of a file can go on. `None` if there is none, or if the
    /// file has changed since.
    pub(crate) fn get(&self, path: &RelPath, version: FileVersion) -> Option<DigestState> {
        match self.by_path.lock().get(path) {
            Some(checkpoint) if checkpoint.version == version => Some(checkpoint.state.clone()),
            _ => None,
        }
    }

    /// Replaces the checkpoint of a file. It is only in memory until the next `save`.
    pub(crate) fn put(&self, path: &RelPath, version: FileVersion, state: DigestState) {
        let checkpoint = HashCheckpoint { version, state };
        self.by_path.lock().insert(path.clone(), checkpoint);
    }

    /// Drops the checkpoints of `path` and all before it, since the listing has their hashes.
    pub(crate) fn forget_up_to(&self, path: &RelPath) {
        self.by_path.lock().retain(|file, _| file > path);
    }

    /// Drops every checkpoint, also from the disk.
    pub(crate) fn clear(&self) {
        self.by_path.lock().clear();
        if let Some(dir) = &self.dir
            && dir.has(FILE).unwrap_or(false)
        {
            dir.remove(FILE).ok();
        }
    }

    /// Saves the checkpoints for the next run. A failure costs only time, so it is ignored.
    pub(crate) fn save(&self) {
        if let Some(dir) = &self.dir {
            self.write_to(dir).ok();
        }
    }

    fn write_to(&self, dir: &Dir) -> io::Result<()> {
        // The lock is held to the end, so that only one thread at a time writes the file.
        let by_path = self.by_path.lock();
        dir.remove(NEXT_FILE)?;
        let mut spool = Spool::into_file(dir.create(NEXT_FILE, 0o600)?);
        for (path, checkpoint) in by_path.iter() {
            spool.push(&(path, checkpoint))?;
        }
        spool.finish()?;
        dir.rename(NEXT_FILE, dir, FILE)
    }
}
