//! Keeps cron from starting a job that is still running.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt};

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::wire::RunId;
use nix::unistd::Uid;

use crate::{Error, Result};

/// It ends with the process, so there is never a lock to clear.
pub(crate) struct JobLock {
    _file: Option<File>,
    runner: RunId,
}

fn open(dir: io::Result<Dir>, name: &str) -> Option<File> {
    let file = dir
        .and_then(|dir| dir.open_or_create(name.as_bytes(), 0o600))
        .ok()?;
    // Another user's file in a shared directory must not hold our jobs up.
    (file.metadata().ok()?.uid() == Uid::effective().as_raw()).then_some(file)
}

fn new_runner() -> RunId {
    RunId(fastrand::u128(..))
}

/// The number in a lock file, which its first holder draws.
fn runner_of(file: &File) -> io::Result<RunId> {
    let mut bytes = [0; 16];
    if file.read_exact_at(&mut bytes, 0).is_err() {
        bytes = new_runner().0.to_le_bytes();
        file.write_all_at(&bytes, 0)?;
    }
    // A copy of the file is another lock.
    Ok(RunId(
        u128::from_le_bytes(bytes) ^ u128::from(file.metadata()?.ino()),
    ))
}

impl JobLock {
    /// Takes the lock of the job that `parts` identify. With nowhere to keep it, the job runs anyway,
    /// and only the store keeps a second run out.
    pub(crate) fn take(parts: &[&[u8]], job: impl std::fmt::Display) -> Result<JobLock> {
        let name = format!(
            "hbackup-{}-{}.lock",
            Uid::effective(),
            &Sha256::of(&parts.join(&0)).to_string()[..32]
        );
        let own = process::state_dir().and_then(|state| process::open_private(&state.join("jobs")));
        let file = open(own, &name).or_else(|| open(Dir::open(&std::env::temp_dir()), &name));
        match file.as_ref().map(File::try_lock) {
            Some(Err(TryLockError::WouldBlock)) => {
                Err(Error::Busy(format!("{job} is already running")))
            }
            Some(Ok(())) => {
                let runner = file.as_ref().and_then(|file| runner_of(file).ok());
                Ok(JobLock {
                    _file: file,
                    runner: runner.unwrap_or_else(new_runner),
                })
            }
            _ => Ok(JobLock {
                _file: file,
                runner: new_runner(),
            }),
        }
    }

    /// How the store knows this run. It is the same for every holder of this lock, since the last
    /// holder has certainly ended, even if the store has not noticed yet.
    pub(crate) fn runner(&self) -> RunId {
        self.runner
    }
}
