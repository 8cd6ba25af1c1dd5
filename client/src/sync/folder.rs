//! The folder on this machine, which is DIR on the command line: its lock, the way to its files,
//! and their names in messages.

use std::fmt::Display;
use std::fs::TryLockError;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Cursor, Dir};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Name, RelPath};
use hbackup_terminal as terminal;

use crate::Result;
use crate::backup::{BackupOptions, PathBackup};
use crate::cache::StatCache;
use crate::error::SyncError;
use crate::job_lock::JobLock;

/// The name under which files wait before they take their places. At the top of the folder it is a
/// directory. Elsewhere it is one file, on its way into a file system that is mounted in the
/// folder.
pub(super) const STAGING: &[u8] = b".hbackup-sync.tmp";

/// Whether hbackup uses this name for files on their way. Such a path is never synced.
pub(super) fn is_transient(path: &RelPath) -> bool {
    path.file_name() == STAGING || Dir::is_temporary_name(path.file_name())
}

/// A folder that no other sync can use while this lives.
pub(super) struct SyncFolder<'a> {
    /// The folder as the source of a backup, with its NAME, its filter and the options.
    pub(super) backup: PathBackup<'a>,
    /// The open directory, which holds the lock.
    pub(super) dir: Dir,
    /// Its path with no symlink in it, by which the cache and the memory know it.
    pub(super) canonical: PathBuf,
    /// The lock instead, on a file system that cannot lock a directory.
    _job_lock: Option<JobLock>,
}

impl<'a> SyncFolder<'a> {
    /// Opens and locks the folder at `path`. Fails at once if another sync has it.
    ///
    /// The lock is on the directory itself. So it holds against every user and every spelling of
    /// the path, leaves no file, and ends with the process.
    pub(super) fn lock(
        path: &Path,
        name: Name,
        options: &'a BackupOptions,
    ) -> Result<SyncFolder<'a>> {
        let shown = Text::path(path);
        let dir = Dir::open(path).doing("sync", &shown)?;
        let canonical = path.canonicalize().doing("find", &shown)?;
        let job_lock = match dir.as_file().try_lock() {
            Ok(()) => None,
            Err(TryLockError::WouldBlock) => {
                return Err(SyncError::AlreadyRunning(path.to_owned()).into());
            }
            // NFS locks only what is open for writing, and some FUSE file systems lock nothing.
            Err(TryLockError::Error(_)) => {
                let job = [b"sync", canonical.as_os_str().as_bytes()];
                Some(JobLock::take(&job, format_args!("a sync of {shown}"))?)
            }
        };
        // With a slash at its end, DIR may be a symlink to the folder.
        let mut backup = PathBackup::new(&path.join(""), Some(name), options)?;
        // What the scan passed over in silence would look deleted.
        backup.filter.exhaustive = true;
        Ok(SyncFolder {
            backup,
            dir,
            canonical,
            _job_lock: job_lock,
        })
    }

    pub(super) fn options(&self) -> &'a BackupOptions {
        self.backup.options
    }

    /// The NAME that the folder is synced with.
    pub(super) fn name(&self) -> &Name {
        &self.backup.name
    }

    pub(super) fn cursor(&self) -> Cursor {
        self.backup.source.anchor.cursor()
    }

    /// A path in the folder as the user would find it.
    pub(super) fn show(&self, path: &RelPath) -> String {
        self.backup.source.show(path)
    }

    /// The folder itself as the user would find it.
    pub(super) fn show_top(&self) -> String {
        self.show(&RelPath::root())
    }

    /// Names an entry that is not synced, on the terminal and in the error log.
    pub(super) fn report_skipped(&self, path: &RelPath, why: impl Display) {
        let message = format!("skipped {}: {why}", self.show(path));
        terminal::warn(&message);
        self.options().log(&message);
    }

    /// Opens the folder's stat cache. A sync uses that only to spare hashing, and not as a base, so
    /// one serves every remote.
    pub(super) fn open_cache(&self) -> StatCache {
        StatCache::open("sync", self.canonical.as_os_str().as_bytes())
    }
}
