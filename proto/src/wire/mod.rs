//! The native protocol, from bytes up to messages. `docs/protocol.md` describes it.

mod addition;
mod batch;
mod fingerprint;
mod frame;
#[cfg(test)]
mod frozen;
mod message;
mod parcel;

use std::io;
use std::time::Duration;

#[doc(hidden)]
pub use addition::Addition;
#[doc(hidden)]
pub use addition::ClientMessage;
#[doc(hidden)]
pub use addition::Feature;
#[doc(hidden)]
pub use addition::RunId;
pub use batch::Batch;
pub use fingerprint::Fingerprint;
pub use frame::{Frame, FrameKind};
pub use message::*;
pub use parcel::{Parcel, Piece};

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
