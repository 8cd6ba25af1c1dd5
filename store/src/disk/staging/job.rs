//! Keeps a job from running twice at once, wherever its clients keep their own locks. A run holds a
//! locked file in its staging directory, whose name says which job it is and who runs it.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::wire::RunId;

use super::{CLOSING, Staging};
use crate::locks::{Lock, Locks, try_lock};
use crate::stale::unless_gone;
use crate::{PlainStore, Result};

pub(super) const PREFIX: &str = "job-";

/// A source that is being backed up into a series, and by whom.
pub(crate) struct Job {
    /// How the names of all this job's files start.
    prefix: String,
    /// The name of this runner's file.
    name: String,
}

/// The job counts as running while this lives.
pub(crate) struct RunningJob {
    _lock: File,
}

impl Job {
    /// Clients of the first release name no runner, and so all count as the same one.
    pub(crate) fn new(source: &[u8], runner: Option<RunId>) -> Job {
        let prefix = format!("{PREFIX}{}-", &Sha256::of(source).to_string()[..32]);
        let name = match runner {
            Some(RunId(id)) => format!("{prefix}{id:032x}"),
            None => format!("{prefix}unnamed"),
        };
        Job { prefix, name }
    }

    /// Whether another runner has this job in the staging directory `dir`. If this runner has it
    /// there, that is a connection which it has given up, and which loses the job.
    fn has_rival_in(&self, dir: &Dir) -> io::Result<bool> {
        for listed in dir.list()? {
            if *listed.name == *self.name.as_bytes() {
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

impl Staging {
    /// Starts `job` in this directory, whose name starts with `key`. `None` if it is running already.
    pub(crate) fn start_job(
        &self,
        store: &PlainStore,
        key: &str,
        job: &Job,
    ) -> Result<Option<RunningJob>> {
        // Without this lock, two runs could each look before the other has made its file.
        let _series_lock = Locks::of(store)?.exclusive(Lock::of_series(key))?;
        for name in Staging::names(&self.area, key)? {
            let found = if_exists(self.area.dir(&name).and_then(|dir| job.has_rival_in(&dir)));
            if unless_gone(found).doing("look for a running backup in", "staging/")? == Some(true) {
                return Ok(None);
            }
        }
        Ok(Some(self.lock_job(job).doing("lock in", "staging/")?))
    }

    fn lock_job(&self, job: &Job) -> io::Result<RunningJob> {
        for listed in self.dir.list()? {
            if listed.name.starts_with(PREFIX.as_bytes()) || *listed.name == *CLOSING {
                self.dir.remove(&listed.name)?;
            }
        }
        let file = self.dir.create(job.name.as_bytes(), 0o600)?;
        file.lock()?;
        Ok(RunningJob { _lock: file })
    }
}
