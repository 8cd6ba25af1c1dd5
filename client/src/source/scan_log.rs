//! What a scan notes beside the listing: the directories that it read, for the second look, and the
//! file systems that it met.

use std::collections::BTreeSet;
use std::time::SystemTime;

use hbackup_os_core::{Spool, SpoolError, SpoolReader};
use hbackup_proto_core::{Mtime, RelPath};
use parking_lot::{Mutex, MutexGuard};
use serde::{Deserialize, Serialize};

use crate::cache::Stamp;

/// The log of one scan. The scan's thread writes it, and the thread that sends the backup reads it.
pub(crate) struct ScanLog {
    /// A moment before the scan began.
    pub(super) started: SystemTime,
    /// `None` once the directories have been asked for.
    directory_writer: Mutex<Option<Spool<ScannedDirectory>>>,
    directories: SpoolReader<ScannedDirectory>,
    notes: Mutex<ScanNotes>,
}

/// A directory as it was just before it was listed.
#[derive(Serialize, Deserialize)]
pub(super) struct ScannedDirectory {
    pub(super) path: RelPath,
    pub(super) stamp: Stamp,
    pub(super) mtime: Mtime,
}

/// The part of a scan's log that is small enough to be kept in memory.
#[derive(Default)]
pub(crate) struct ScanNotes {
    /// The directories from which a name vanished before its file was saved.
    pub(crate) vanished_from: BTreeSet<RelPath>,
    /// The mount points that were entered.
    pub(crate) mounts: BTreeSet<RelPath>,
    /// How many mount points and subvolumes were not entered.
    pub(crate) mounts_left_out: u64,
    /// Whether `-t` left out a file.
    pub(crate) has_old_files: bool,
}

impl ScanLog {
    /// Starts the log for a scan that is about to begin.
    pub(crate) fn start() -> ScanLog {
        let spool = Spool::anywhere();
        ScanLog {
            started: SystemTime::now(),
            directories: spool.reader(),
            directory_writer: Mutex::new(Some(spool)),
            notes: Mutex::default(),
        }
    }

    /// Locks the notes. The methods that add to them wait until the guard is dropped.
    pub(crate) fn notes(&self) -> MutexGuard<'_, ScanNotes> {
        self.notes.lock()
    }

    /// Notes a directory as it was before it was listed. They must come in the order of a listing.
    /// It does nothing once the directories have been asked for.
    pub(crate) fn note_directory(
        &self,
        path: &RelPath,
        stamp: Stamp,
        mtime: Mtime,
    ) -> Result<(), SpoolError> {
        if let Some(spool) = &mut *self.directory_writer.lock() {
            let path = path.clone();
            spool.push(&ScannedDirectory { path, stamp, mtime })?;
        }
        Ok(())
    }

    /// Notes that a name was in its directory, but was gone before its file was saved.
    pub(crate) fn note_vanished(&self, path: &RelPath) {
        if let Some(dir) = path.parent() {
            self.notes().vanished_from.insert(dir);
        }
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

    /// The directories of the scan, which must have ended. It may be called again.
    pub(super) fn directories(&self) -> Result<SpoolReader<ScannedDirectory>, SpoolError> {
        if let Some(spool) = self.directory_writer.lock().take() {
            spool.finish()?;
        }
        Ok(self.directories.rewound())
    }
}
