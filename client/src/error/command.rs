//! Why a command line, or a command that reads or replicates, has failed.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum CommandError {}

impl CommandError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match *self {}
    }
}
