//! What went wrong in a restore, named as it happens and summed up as an exit code.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Once;

use hbackup_os::terminal::{self, Progress};
use hbackup_os::{Errno, is_errno};
use hbackup_proto::show::Text;
use hbackup_proto::{RelPath, Status};
use parking_lot::Mutex;

use crate::Result;

pub(crate) struct Outcome {
    dest: PathBuf,
    pub(super) progress: Progress,
    /// And how many entries are missing or inexact.
    status: Mutex<(Status, u64)>,
    owners: Once,
}

impl Outcome {
    pub(crate) fn new(dest: &Path, bytes: u64, show_progress: bool) -> Outcome {
        let progress = Progress::start("restoring", show_progress);
        progress.expect(bytes);
        Outcome { dest: dest.to_owned(), progress, status: Mutex::default(), owners: Once::new() }
    }

    pub(super) fn show(&self, path: &RelPath) -> String {
        let below = OsStr::from_bytes(path.as_bytes());
        Text::path(&if path.is_root() { self.dest.clone() } else { self.dest.join(below) })
            .to_string()
    }

    fn note(&self, status: Status, message: impl std::fmt::Display) {
        terminal::warn(message);
        let mut state = self.status.lock();
        *state = (state.0.worst(status), state.1 + 1);
    }

    pub(super) fn damaged(&self, path: &RelPath, why: &str) {
        self.note(
            Status::Damage,
            format_args!(
                "{} is not restored, since it is damaged in the store: {why}",
                self.show(path)
            ),
        );
    }

    /// Names what the target refused, and goes on.
    pub(super) fn inexact(&self, action: &'static str, path: &RelPath, error: io::Error) {
        self.note(Status::Skipped, hbackup_os::Error::new(action, self.show(path), error));
    }

    /// As `inexact`, but a target that is full or failing ends the restore. Says whether it worked.
    pub(super) fn check<T>(
        &self,
        action: &'static str,
        path: &RelPath,
        result: io::Result<T>,
    ) -> Result<Option<T>> {
        let fatal = [Errno::NOSPC, Errno::DQUOT, Errno::IO, Errno::ROFS];
        match result {
            Ok(value) => Ok(Some(value)),
            Err(error) if path.is_root() || fatal.iter().any(|&errno| is_errno(&error, errno)) => {
                Err(hbackup_os::Error::new(action, self.show(path), error).into())
            }
            Err(error) => {
                self.inexact(action, path, error);
                Ok(None)
            }
        }
    }

    pub(super) fn owners_not_set(&self) {
        self.owners.call_once(|| {
            terminal::warn("note: some owners were not set, since only root can give files away")
        });
    }

    pub(crate) fn finish(self) -> (Status, u64) {
        self.status.into_inner()
    }
}
