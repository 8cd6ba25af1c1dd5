//! Why a command of `hbackup-server` failed, and with which exit code.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error(transparent)]
    Store(#[from] hbackup_repo::Error),
    /// The command line or the settings are wrong. Each module words that in an error of its own,
    /// which converts to this.
    #[error("{0}")]
    Usage(String),
    #[error("no store is usable")]
    NoUsableStore,
}

impl Error {
    pub(crate) fn status(&self) -> Status {
        match self {
            Error::Store(error) => error.status(),
            Error::Usage(_) | Error::NoUsableStore => Status::Usage,
            Error::Io(_) => Status::Failed,
        }
    }
}

impl From<hbackup_os_core::SpoolError> for Error {
    fn from(error: hbackup_os_core::SpoolError) -> Error {
        Error::Store(error.into())
    }
}
