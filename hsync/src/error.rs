//! Why the command has failed, and with which exit code.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error(transparent)]
    Trust(#[from] hbackup_trust::Error),
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Usage(String),
    #[error("{0}")]
    Busy(String),
}

impl Error {
    pub(crate) fn status(&self) -> Status {
        match self {
            Error::Io(_) | Error::Failed(_) => Status::Failed,
            Error::Trust(error) => error.status(),
            Error::Usage(_) => Status::Usage,
            Error::Busy(_) => Status::Busy,
        }
    }
}
