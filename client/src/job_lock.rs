//! Keeps cron from starting a job that is still running.

use std::fs::{File, TryLockError};
use std::io;
use std::os::unix::fs::MetadataExt;

use hbackup_os::{Dir, process};
use hbackup_proto::Sha256;
use nix::unistd::Uid;

use crate::{Error, Result};

/// It ends with the process, so there is never a lock to clear.
pub(crate) struct JobLock {
    _file: Option<File>,
}

fn open(dir: io::Result<Dir>, name: &str) -> Option<File> {
    let file = dir.and_then(|dir| dir.open_or_create(name.as_bytes(), 0o600)).ok()?;
    // Another user's file in a shared directory must not hold our jobs up.
    (file.metadata().ok()?.uid() == Uid::effective().as_raw()).then_some(file)
}

impl JobLock {
    /// Takes the lock of the job that `parts` identify. With nowhere to keep it, the job runs anyway:
    /// two at once waste time, but harm nothing.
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
            _ => Ok(JobLock { _file: file }),
        }
    }
}
