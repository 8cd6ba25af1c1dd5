//! Why a source cannot be backed up.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum SourceError {}

impl SourceError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match *self {}
    }
}
