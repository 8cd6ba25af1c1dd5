//! Keeps cron from starting a job that is still running.
//!
//! There are two guards. A lock file on this machine stops a second run at once. The store keeps a
//! second run out as well, and tells runs apart by the [`RunId`] that comes from the lock file.

use std::fmt::Display;
use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::wire::RunId;
use nix::unistd::Uid;

use crate::Result;
use crate::error::BackupError;

/// How many hex digits of a job's digest are in the name of its lock file.
const DIGITS_IN_NAME: usize = 32;

/// The lock of one job, held until this is dropped. The kernel releases it when the process ends,
/// so a crash never leaves a lock that someone must clear.
pub(crate) struct JobLock {
    _file: Option<File>,
    runner: RunId,
}

impl JobLock {
    /// Takes the lock of the job that `parts` identify. If another process holds it, the error
    /// names the `job`.
    ///
    /// If no lock file can be made or locked, the job runs anyway, and only the store keeps a
    /// second run out.
    pub(crate) fn take(parts: &[&[u8]], job: impl Display) -> Result<JobLock> {
        let Some(file) = open_lock_file(&lock_file_name(parts)) else {
            return Ok(JobLock {
                _file: None,
                runner: random_runner(),
            });
        };
        let runner = match file.try_lock() {
            Ok(()) => runner_of(&file).unwrap_or_else(|_| random_runner()),
            Err(TryLockError::Error(_)) => random_runner(),
            Err(TryLockError::WouldBlock) => {
                let job = job.to_string();
                return Err(BackupError::AlreadyRunning { job }.into());
            }
        };
        Ok(JobLock {
            _file: Some(file),
            runner,
        })
    }

    /// How the store knows this run. It is the same for every holder of this lock, since the last
    /// holder has certainly ended, even if the store has not noticed yet.
    pub(crate) fn runner(&self) -> RunId {
        self.runner
    }
}

fn lock_file_name(parts: &[&[u8]]) -> String {
    let user = Uid::effective();
    let digest = Sha256::of(&parts.join(&0)).to_string();
    format!("hbackup-{user}-{}.lock", &digest[..DIGITS_IN_NAME])
}

/// Opens or makes the lock file in this user's state directory, or else in the temporary directory.
fn open_lock_file(name: &str) -> Option<File> {
    if let Ok(state) = process::state_dir()
        && let Ok(jobs) = process::open_private(&state.join("jobs"))
        && let Some(file) = open_own_file(&jobs, name)
    {
        return Some(file);
    }
    let temporary = Dir::open(&std::env::temp_dir()).ok()?;
    open_own_file(&temporary, name)
}

/// Opens or makes a file, unless it is another user's. In a directory that all may write to, that
/// user could otherwise hold our jobs up.
fn open_own_file(dir: &Dir, name: &str) -> Option<File> {
    let file = dir.open_or_create(name.as_bytes(), 0o600).ok()?;
    let owner = file.metadata().ok()?.uid();
    if owner != Uid::effective().as_raw() {
        return None;
    }
    Some(file)
}

fn random_runner() -> RunId {
    RunId(fastrand::u128(..))
}

/// The id that all holders of a lock file have in common. The first of them draws a random number,
/// and writes it to the file.
fn runner_of(file: &File) -> io::Result<RunId> {
    let mut bytes = [0; size_of::<u128>()];
    if file.read_exact_at(&mut bytes, 0).is_err() {
        bytes = random_runner().0.to_le_bytes();
        file.write_all_at(&bytes, 0)?;
    }
    // A copy of the file is another lock, so the inode number is mixed in to give it another id.
    let inode = file.metadata()?.ino();
    Ok(RunId(u128::from_le_bytes(bytes) ^ u128::from(inode)))
}
