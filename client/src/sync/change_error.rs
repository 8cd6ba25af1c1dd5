//! Why one step cannot be taken in the folder. The step is then skipped, and the sync goes on,
//! unless the next one would fare no better.

use std::io;

use hbackup_os_core::{Errno, is_errno};
use hbackup_proto_core::show;

use crate::restore::EntryError;

#[derive(Debug, thiserror::Error)]
pub(super) enum ChangeError {
    /// What is at the path is not what the scan found, so it has not been saved, and must stay.
    #[error("it changed during the sync; the next one takes it up")]
    ChangedSinceScan,
    #[error("something in it is not synced")]
    DirectoryNotEmpty,
    #[error("it could not be fetched")]
    NotFetched,
    #[error("{}", EntryError::NameClash)]
    NameClash,
    #[error("{}", show::cause(.0))]
    Io(#[from] io::Error),
}

impl ChangeError {
    /// Whether a system call has failed with `errno`.
    pub(super) fn is_errno(&self, errno: Errno) -> bool {
        matches!(self, ChangeError::Io(error) if is_errno(error, errno))
    }
}

impl From<Errno> for ChangeError {
    fn from(errno: Errno) -> ChangeError {
        ChangeError::Io(errno.into())
    }
}

impl From<ChangeError> for io::Error {
    fn from(error: ChangeError) -> io::Error {
        match error {
            ChangeError::Io(error) => error,
            other => io::Error::other(other),
        }
    }
}
