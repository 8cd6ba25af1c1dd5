//! What a scan notes beside the listing: the directories that it read, for the second look, and the
//! file systems that it met.

use std::collections::BTreeSet;
use std::time::SystemTime;

use hbackup_os_core::{Spool, SpoolError, SpoolReader};
use hbackup_proto_core::{Mtime, RelPath};
use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::cache::Stamp;

/// A directory as it was just before it was listed.
#[derive(Serialize, Deserialize)]
pub(super) struct SeenDirectory {
    pub(super) path: RelPath,
    pub(super) stamp: Stamp,
    pub(super) mtime: Mtime,
}

#[derive(Default)]
pub(crate) struct ScanNotes {
    /// The directories from which a name vanished before its file was saved.
    pub(crate) vanished_from: BTreeSet<RelPath>,
    /// The mount points that were entered.
    pub(crate) mounts: BTreeSet<RelPath>,
    /// How many were not.
    pub(crate) mounts_left_out: u64,
    /// Whether `-t` left out a file.
    pub(crate) has_old_files: bool,
}

pub(crate) struct ScanLog {
    pub(super) started: SystemTime,
    /// `None` once the directories have been asked for.
    writer: Mutex<Option<Spool<SeenDirectory>>>,
    directories: SpoolReader<SeenDirectory>,
    notes: Mutex<ScanNotes>,
}

impl ScanLog {
    pub(crate) fn start() -> Result<ScanLog> {
        let spool = Spool::anywhere();
        Ok(ScanLog {
            started: SystemTime::now(),
            directories: spool.reader(),
            writer: Mutex::new(Some(spool)),
            notes: Mutex::default(),
        })
    }

    pub(crate) fn notes(&self) -> MutexGuard<'_, ScanNotes> {
        self.notes.lock()
    }

    /// Directories must be noted in the order of a listing.
    pub(crate) fn note_directory(
        &self,
        path: &RelPath,
        stamp: Stamp,
        mtime: Mtime,
    ) -> std::result::Result<(), SpoolError> {
        match &mut *self.writer.lock() {
            Some(spool) => spool.push(&SeenDirectory {
                path: path.clone(),
                stamp,
                mtime,
            }),
            None => Ok(()),
        }
    }

    pub(crate) fn note_vanished(&self, path: &RelPath) {
        self.notes().vanished_from.extend(path.parent());
    }

    pub(super) fn note_mount(&self, path: &RelPath) {
        self.notes().mounts.insert(path.clone());
    }

    pub(super) fn note_mount_left_out(&self) {
        self.notes().mounts_left_out += 1;
    }

    pub(super) fn note_old_file(&self) {
        self.notes().has_old_files = true;
    }

    /// The directories of the scan, which must have ended.
    pub(super) fn directories(&self) -> Result<SpoolReader<SeenDirectory>> {
        if let Some(spool) = self.writer.lock().take() {
            spool.finish()?;
        }
        Ok(self.directories.rewound())
    }
}
