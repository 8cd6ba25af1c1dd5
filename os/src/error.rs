//! A failed system call, with what was being done to which path.

use std::{fmt, io};

use hbackup_proto_core::show;
use rustix::io::Errno;

use crate::descriptors;

#[derive(Debug)]
pub struct Error {
    action: &'static str,
    what: String,
    pub source: io::Error,
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "cannot {} {}: {}",
            self.action,
            self.what,
            show::cause(&self.source)
        )?;
        match descriptors::advice(&self.source) {
            Some(advice) => write!(f, "; {advice}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

impl Error {
    pub fn new(action: &'static str, what: impl fmt::Display, source: io::Error) -> Error {
        Error {
            action,
            what: what.to_string(),
            source,
        }
    }
}

pub trait Context<T> {
    /// Reads as "cannot `action` `what`".
    fn doing(self, action: &'static str, what: impl fmt::Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn doing(self, action: &'static str, what: impl fmt::Display) -> Result<T, Error> {
        self.map_err(|source| Error::new(action, what, source.into()))
    }
}

pub fn is_errno(error: &io::Error, errno: Errno) -> bool {
    Errno::from_io_error(error) == Some(errno)
}

/// Turns "it is not there" into `None`. A symlink or a file in the place of a directory on the way
/// counts as that, since links are never followed.
pub fn if_exists<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if is_errno(&error, Errno::NOENT) || is_errno(&error, Errno::NOTDIR) => Ok(None),
        other => other.map(Some),
    }
}
