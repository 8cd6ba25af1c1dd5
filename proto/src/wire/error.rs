//! Why a connection cannot go on.

use std::io;
use std::time::Duration;

use crate::show;

/// Why a connection cannot go on. It can be cloned, since every thread that uses the connection
/// must be told, and so it holds an I/O error as text.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Error {
    /// One of the ends has closed it.
    #[error("the connection was closed")]
    Closed,
    /// Reading or writing failed, with this message from the system.
    #[error("the connection failed: {0}")]
    Io(String),
    /// Not even a ping has arrived for this long.
    #[error("timed out: nothing arrived for {}", show::duration(*.0))]
    Silent(Duration),
    /// The peer has sent something that the protocol does not allow.
    #[error("the peer broke the protocol: {0}")]
    Malformed(String),
}

impl Error {
    /// The error for a peer that has broken the protocol. `what` says how.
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

/// Why bytes from a peer are no frame, message or parcel.
#[derive(Debug, thiserror::Error)]
pub(super) enum FormatError {
    #[error("a frame has {len} bytes, over {limit}")]
    FrameTooLong { len: usize, limit: usize },
    #[error("a frame is of an unknown kind")]
    UnknownFrameKind,
    #[error("a frame expands to more than 2 MiB")]
    ExpandsTooFar,
    #[error("a frame does not decompress: {0}")]
    Decompression(io::Error),
    #[error("content came where a message was due")]
    NotAMessage,
    #[error("a message is invalid")]
    InvalidMessage,
    #[error("an item is invalid")]
    InvalidItem,
    #[error("a parcel is invalid")]
    InvalidParcel,
}

impl From<FormatError> for Error {
    fn from(error: FormatError) -> Error {
        Error::malformed(error)
    }
}
