//! Keeps a job from running twice at once, wherever its clients keep their own locks.
//!
//! A run holds a locked file in its staging directory. That file's name says which job it is, and
//! who runs it.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::wire::RunId;

use super::{CLOSING, StagingDir, names_with_key};
use crate::Result;
use crate::disk::file_locks::try_lock;
use crate::disk::layout::{Layout, PRIVATE_FILE};
use crate::disk::locks::{StoreLock, StoreLocks};
use crate::disk::stale::unless_gone;

/// How the name of every job's file starts.
const PREFIX: &str = "job-";
/// How many digits of the SHA-256 of the job's source come next.
const SOURCE_DIGITS: usize = 32;

pub(super) fn is_job_file(name: &[u8]) -> bool {
    name.starts_with(PREFIX.as_bytes())
}

/// A source that is being backed up into a series, and by whom.
pub(crate) struct BackupJob {
    /// How the names of this job's files start, whoever runs it.
    prefix: String,
    /// The name of this runner's file.
    file_name: String,
}

/// A job counts as running while this lives.
pub(crate) struct RunningJob {
    _lock: File,
}

impl BackupJob {
    /// Clients of the first release name no runner, and so all count as the same one.
    pub(crate) fn new(source: &[u8], runner: Option<RunId>) -> BackupJob {
        let digest = Sha256::of(source).to_string();
        let prefix = format!("{PREFIX}{}-", &digest[..SOURCE_DIGITS]);
        let file_name = match runner {
            Some(RunId(id)) => format!("{prefix}{id:032x}"),
            None => format!("{prefix}unnamed"),
        };
        BackupJob { prefix, file_name }
    }

    /// Says whether another runner has this job in the directory `run` in `staging/`. One that has
    /// lost its client and is closing does not count.
    ///
    /// If this runner has the job there, that is a connection which it has given up. Its file is
    /// removed, so that it loses the job.
    fn has_rival_in(&self, area: &Dir, run: &[u8]) -> io::Result<bool> {
        let dir = area.dir(run)?;
        for listed in dir.list()? {
            if *listed.name == *self.file_name.as_bytes() {
                dir.remove(&listed.name)?;
            } else if listed.name.starts_with(self.prefix.as_bytes())
                && let Some(file) = if_exists(dir.file_to_change(&listed.name))?
                && !try_lock(&file)?
                && !dir.has(CLOSING)?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

impl StagingDir {
    /// Starts `job` in this directory, whose name starts with `key`. It returns `None` if the job
    /// is running already.
    pub(crate) fn start_job(
        &self,
        layout: &Layout,
        key: &str,
        job: &BackupJob,
    ) -> Result<Option<RunningJob>> {
        // Without this lock, two runs could each look before the other has made its file.
        let _series_lock = StoreLocks::open(layout)?.exclusive(StoreLock::of_series(key))?;
        for run in names_with_key(&self.area, key)? {
            // A directory that is removed meanwhile has no rival.
            let has_rival = unless_gone(if_exists(job.has_rival_in(&self.area, &run)));
            if has_rival.doing("look for a running backup in", "staging/")? == Some(true) {
                return Ok(None);
            }
        }
        let running = self.lock_job(job).doing("lock in", "staging/")?;
        Ok(Some(running))
    }

    /// Makes and locks the job's file, in place of what an earlier run has said about itself.
    fn lock_job(&self, job: &BackupJob) -> io::Result<RunningJob> {
        for listed in self.dir.list()? {
            if is_job_file(&listed.name) || *listed.name == *CLOSING {
                self.dir.remove(&listed.name)?;
            }
        }
        let file = self.dir.create(job.file_name.as_bytes(), PRIVATE_FILE)?;
        file.lock()?;
        Ok(RunningJob { _lock: file })
    }
}
