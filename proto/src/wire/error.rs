//! Why a connection cannot go on.

use std::io;
use std::time::Duration;

use crate::show;

#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    #[error("the connection was closed")]
    Closed,
    #[error("the connection failed: {0}")]
    Io(String),
    #[error("timed out: nothing arrived for {}", show::duration(*.0))]
    Silent(Duration),
    #[error("the peer broke the protocol: {0}")]
    Malformed(String),
}

impl Error {
    pub fn malformed(what: impl ToString) -> Error {
        Error::Malformed(what.to_string())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::UnexpectedEof => Error::Closed,
            _ => Error::Io(show::cause(&error)),
        }
    }
}
