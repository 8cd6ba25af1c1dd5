//! Why a backup, a watch or the original's protocol has failed.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum BackupError {}

impl BackupError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match *self {}
    }
}
