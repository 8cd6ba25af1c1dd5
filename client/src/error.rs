//! Why a command failed, and with which exit code.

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
    /// Nothing answered there, so another try or another daemon may do better.
    #[error("{0}")]
    Unreachable(String),
    /// A daemon answered, but the connection ended before the login did.
    #[error("{0}")]
    Dropped(String),
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Damage(String),
    #[error("{0}")]
    Busy(String),
    /// Another stage of the same run has failed, and has the real error.
    #[error("the run was interrupted")]
    Interrupted,
}

impl Error {
    pub(crate) fn status(&self) -> Status {
        match self {
            // A server cannot make a failure look like a success.
            Error::Refused(Refusal {
                status: status @ (Status::Usage | Status::Damage | Status::Busy),
                ..
            }) => *status,
            Error::Backup(error) => error.status(),
            Error::Source(error) => error.status(),
            Error::Restore(error) => error.status(),
            Error::Sync(error) => error.status(),
            Error::Connect(error) => error.status(),
            Error::Command(error) => error.status(),
            Error::Usage(_) => Status::Usage,
            Error::Damage(_) | Error::Listing(_) => Status::Damage,
            Error::Busy(_) => Status::Busy,
            _ => Status::Failed,
        }
    }

    pub(crate) fn advice(&self) -> Advice {
        match self {
            Error::Refused(refusal) => refusal.advice,
            Error::Connect(error) => error.advice(),
            Error::Wire(wire::Error::Malformed(_)) => Advice::GiveUp,
            Error::Wire(_) | Error::Unreachable(_) | Error::Dropped(_) => Advice::Reconnect,
            _ => Advice::GiveUp,
        }
    }

    pub(crate) fn concerns_one_backup(&self) -> bool {
        self.status() == Status::Damage || self.advice() == Advice::SkipBackup
    }

    pub(crate) fn out_of_turn() -> Error {
        wire::Error::malformed("a reply came out of turn").into()
    }

    /// Of the errors of stages that ran together, the one that caused the others.
    pub(crate) fn first_cause(
        errors: impl IntoIterator<Item = Option<Error>>,
    ) -> Result<(), Error> {
        let echo = |error: &Error| match error {
            Error::Interrupted => 3,
            Error::Wire(wire::Error::Closed) => 2,
            Error::Wire(wire::Error::Io(_) | wire::Error::Silent(_)) => 1,
            _ => 0,
        };
        errors
            .into_iter()
            .flatten()
            .min_by_key(echo)
            .map_or(Ok(()), Err)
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

/// A spool's items, with this crate's errors.
pub(crate) fn spooled<T>(
    items: impl Iterator<Item = Result<T, SpoolError>>,
) -> impl Iterator<Item = Result<T, Error>> {
    items.map(|item| item.map_err(Error::from))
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
