//! The native protocol, from bytes up to messages. `docs/protocol.md` describes it.

mod addition;
mod batch;
mod fingerprint;
mod frame;
#[cfg(test)]
mod frozen;
mod link;
mod message;
mod parcel;
mod squeeze;

use std::io;
use std::time::Duration;

#[doc(hidden)]
pub use addition::{Addition, ClientMessage, Feature, RunId};
pub use batch::Batch;
pub use fingerprint::Fingerprint;
pub use frame::{Codec, Frame, FrameKind};
pub use link::{Link, LinkOptions, Receiver, Sender, Socket};
pub use message::*;
pub use parcel::{Parcel, Piece};
pub use squeeze::Squeezer;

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
