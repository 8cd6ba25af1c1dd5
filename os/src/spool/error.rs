//! What can go wrong with a spool, or with a sorter, which keeps its runs in spools.

use std::io;

use hbackup_proto_core::wire;

/// Why a spool cannot be written or read.
#[derive(Debug, thiserror::Error)]
pub enum SpoolError {
    /// The writer was dropped before it finished, or the reader was told to stop waiting. Either
    /// means that another stage has failed, and that stage has the error to report.
    #[error("the run was interrupted")]
    Interrupted,
    /// An item does not decode. Only a batch that was appended as a peer sent it can hold one.
    #[error(transparent)]
    InvalidItem(wire::Error),
    /// The temporary file cannot be made, written or read.
    #[error(transparent)]
    File(#[from] io::Error),
}

/// It lets a spool's error leave by `?` from a function that otherwise only makes system calls.
impl From<SpoolError> for io::Error {
    fn from(error: SpoolError) -> io::Error {
        match error {
            SpoolError::Interrupted => io::Error::new(io::ErrorKind::Interrupted, error),
            SpoolError::InvalidItem(cause) => io::Error::new(io::ErrorKind::InvalidData, cause),
            SpoolError::File(cause) => cause,
        }
    }
}

impl From<SpoolError> for crate::Error {
    fn from(error: SpoolError) -> crate::Error {
        crate::Error::new("use", "a temporary file", error.into())
    }
}
