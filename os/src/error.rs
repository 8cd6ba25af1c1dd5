//! A failed system call, with what was being done to which path.

use std::{fmt, io};

use hbackup_proto_core::show;

use crate::descriptors;

/// An I/O error that a user can act on. It reads as "cannot open /srv/backup: Permission denied".
#[derive(Debug)]
pub struct Error {
    /// A verb, such as "open".
    action: &'static str,
    /// The object of that verb, which is mostly a path.
    what: String,
    /// The cause. It is part of this error's message, so `Error::source` does not repeat it.
    pub source: io::Error,
}

impl Error {
    /// An error that reads as "cannot `action` `what`: `source`".
    pub fn new(action: &'static str, what: impl fmt::Display, source: io::Error) -> Error {
        Error {
            action,
            what: what.to_string(),
            source,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let cause = show::cause(&self.source);
        write!(f, "cannot {} {}: {cause}", self.action, self.what)?;
        if let Some(advice) = descriptors::advice(&self.source) {
            write!(f, "; {advice}")?;
        }
        Ok(())
    }
}

impl std::error::Error for Error {}

/// Adds to the result of a system call what the call was for.
pub trait Context<T> {
    /// Turns a failure into an error that reads as "cannot `action` `what`". `what` is formatted
    /// only then, so this costs nothing on success.
    fn doing(self, action: &'static str, what: impl fmt::Display) -> Result<T, Error>;
}

impl<T, E: Into<io::Error>> Context<T> for Result<T, E> {
    fn doing(self, action: &'static str, what: impl fmt::Display) -> Result<T, Error> {
        self.map_err(|source| Error::new(action, what, source.into()))
    }
}
