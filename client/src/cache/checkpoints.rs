//! How far the hashing of files has got that are not in the listing yet. With it, runs that are each
//! too short to read one large file still add up.

use std::collections::BTreeMap;
use std::io;

use hbackup_os_core::digest::DigestState;
use hbackup_os_core::{Dir, Spool, SpoolReader};
use hbackup_proto_core::{Mtime, RelPath};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::Stamp;

const FILE: &[u8] = b"hashing";
const NEXT_FILE: &[u8] = b"hashing.next";

/// All that `stat` says of whether a file is still the same.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileVersion {
    pub(crate) stamp: Stamp,
    pub(crate) size: u64,
    pub(crate) mtime: Mtime,
}

/// The default keeps nothing beyond this run.
#[derive(Default)]
pub(crate) struct HashCheckpoints {
    dir: Option<Dir>,
    states: Mutex<BTreeMap<RelPath, (FileVersion, DigestState)>>,
}

impl HashCheckpoints {
    /// Takes up what an earlier run has left in the cache directory `dir`, as far as that is sound.
    pub(super) fn load(dir: &Dir) -> HashCheckpoints {
        let mut states = BTreeMap::new();
        if let Ok(file) = dir.file(FILE) {
            let (saved, _) = SpoolReader::<(RelPath, (FileVersion, DigestState))>::recover(file);
            states.extend(saved.map_while(Result::ok));
        }
        HashCheckpoints {
            dir: dir.duplicate().ok(),
            states: Mutex::new(states),
        }
    }

    pub(crate) fn get(&self, path: &RelPath, version: FileVersion) -> Option<DigestState> {
        let states = self.states.lock();
        let (saved, state) = states.get(path)?;
        (*saved == version).then(|| state.clone())
    }

    pub(crate) fn put(&self, path: &RelPath, version: FileVersion, state: DigestState) {
        self.states.lock().insert(path.clone(), (version, state));
    }

    /// Called once the listing has got as far as `path`.
    pub(crate) fn forget_up_to(&self, path: &RelPath) {
        self.states.lock().retain(|file, _| file > path);
    }

    pub(crate) fn clear(&self) {
        self.states.lock().clear();
        if let Some(dir) = &self.dir
            && dir.has(FILE).unwrap_or(false)
        {
            dir.remove(FILE).ok();
        }
    }

    /// Saves them for the next run. A failure costs only time, so it is ignored.
    pub(crate) fn write(&self) {
        if let Some(dir) = &self.dir {
            self.write_to(dir).ok();
        }
    }

    fn write_to(&self, dir: &Dir) -> io::Result<()> {
        let states = self.states.lock();
        dir.remove(NEXT_FILE)?;
        let mut spool = Spool::into_file(dir.create(NEXT_FILE, 0o600)?);
        for state in states.iter() {
            spool.push(&state)?;
        }
        spool.finish()?;
        dir.rename(NEXT_FILE, dir, FILE)
    }
}
