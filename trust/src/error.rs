//! Why a server cannot be trusted, or a password cannot be used.

use hbackup_proto_core::Status;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error("{0}")]
    Failed(String),
    #[error("{0}")]
    Usage(String),
}

impl Error {
    /// The exit code.
    pub fn status(&self) -> Status {
        match self {
            Error::Io(_) | Error::Failed(_) => Status::Failed,
            Error::Usage(_) => Status::Usage,
        }
    }
}
