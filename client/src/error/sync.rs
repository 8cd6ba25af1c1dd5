//! Why a sync has failed.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SyncError {}

impl SyncError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match *self {}
    }
}
