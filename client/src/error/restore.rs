//! Why a restore has failed.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum RestoreError {}

impl RestoreError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match *self {}
    }
}
