//! Why a command failed, with which exit code, and whether it is worth trying again.
//!
//! Each part of the client has an error of its own, in a file of `error/`. [`Error`] gathers them.

mod backup;
mod command;
mod connect;
mod restore;
mod source;
mod sync;

use hbackup_os_core::SpoolError;
use hbackup_proto_core::Status;
use hbackup_proto_core::listing::InvalidEntry;
use hbackup_proto_core::wire::{self, Advice, Refusal};
use hbackup_transfer::{StageError, Symptom};

pub(crate) use self::backup::BackupError;
pub(crate) use self::command::CommandError;
pub(crate) use self::connect::{
    ConnectError, DroppedError, OriginalServerHint, SshError, UnreachableError,
};
pub(crate) use self::restore::RestoreError;
pub(crate) use self::source::SourceError;
pub(crate) use self::sync::SyncError;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error(transparent)]
    Wire(#[from] wire::Error),
    /// The server has refused a request.
    #[error("{}", .0.message)]
    Refused(Refusal),
    #[error("the backup's listing cannot be trusted: {0}")]
    Listing(#[from] InvalidEntry),
    #[error(transparent)]
    Backup(#[from] BackupError),
    #[error(transparent)]
    Source(#[from] SourceError),
    #[error(transparent)]
    Restore(#[from] RestoreError),
    #[error(transparent)]
    Sync(#[from] SyncError),
    #[error(transparent)]
    Connect(#[from] ConnectError),
    #[error(transparent)]
    Command(#[from] CommandError),
    /// Another stage of the same run has failed, and has the real error.
    #[error("the run was interrupted")]
    Interrupted,
}

impl Error {
    /// The exit code of a command that ends with this error. It is never one of success.
    pub(crate) fn status(&self) -> Status {
        match self {
            Error::Refused(refusal) => match refusal.status {
                Status::Usage | Status::Damage | Status::Busy => refusal.status,
                // A server cannot make a failure look like a success.
                _ => Status::Failed,
            },
            Error::Listing(_) => Status::Damage,
            Error::Backup(error) => error.status(),
            Error::Source(error) => error.status(),
            Error::Restore(error) => error.status(),
            Error::Sync(error) => error.status(),
            Error::Connect(error) => error.status(),
            Error::Command(error) => error.status(),
            Error::Io(_) | Error::Wire(_) | Error::Interrupted => Status::Failed,
        }
    }

    /// What might be done next. Only a fault of the connection or a refusal can be overcome.
    pub(crate) fn advice(&self) -> Advice {
        match self {
            Error::Refused(refusal) => refusal.advice,
            Error::Connect(error) => error.advice(),
            Error::Wire(wire::Error::Malformed(_)) => Advice::GiveUp,
            Error::Wire(_) => Advice::Reconnect,
            _ => Advice::GiveUp,
        }
    }

    /// Whether a command that works through many backups can go on with the next.
    pub(crate) fn concerns_one_backup(&self) -> bool {
        self.status() == Status::Damage || self.advice() == Advice::SkipBackup
    }

    /// The error for a reply that is not one to the request that was made.
    pub(crate) fn out_of_turn() -> Error {
        wire::Error::malformed("a reply came out of turn").into()
    }
}

impl From<SpoolError> for Error {
    fn from(error: SpoolError) -> Error {
        match error {
            SpoolError::Interrupted => Error::Interrupted,
            SpoolError::InvalidItem(_) | SpoolError::File(_) => Error::Io(error.into()),
        }
    }
}

impl StageError for Error {
    fn symptom(&self) -> Symptom {
        match self {
            Error::Wire(error) => error.symptom(),
            Error::Interrupted => Symptom::Stopped,
            _ => Symptom::Cause,
        }
    }
}

/// A spool's items with this crate's errors, for a merge with a listing that has those.
pub(crate) fn spooled<T>(
    items: impl Iterator<Item = Result<T, SpoolError>>,
) -> impl Iterator<Item = Result<T, Error>> {
    items.map(|item| item.map_err(Error::from))
}
