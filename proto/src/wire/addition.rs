//! What version 1 of the protocol has gained since its first release. Each addition has a feature
//! bit, and is sent only if the login has agreed on that.

use serde::{Deserialize, Serialize};

use super::{Batch, Error, Frame, FrameKind, Request, Want, Welcome};

/// The first byte of an addition. No `Request` starts with it.
const ADDITION: u8 = 0x7f;

/// An optional part of the protocol, by the number of its bit in `Hello` and `Welcome`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// `Addition::Run`.
    JobLock = 0,
    /// `Addition::Suspect`.
    Suspect = 1,
}

impl Feature {
    /// The bits of all the features that this version has.
    pub const ALL: u64 = Feature::JobLock.bit() | Feature::Suspect.bit();

    const fn bit(self) -> u64 {
        1 << self as u32
    }

    pub fn is_agreed(self, welcome: &Welcome) -> bool {
        welcome.features & self.bit() != 0
    }
}

/// A random number that stays the same for all the connections of one run of a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(pub u128);

/// A client's message that the first release does not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Addition {
    /// Says which run the backups on this connection belong to. It gets no answer.
    Run(RunId),
    /// Names content of the open backup that did not arrive as listed. The server reads it, and
    /// marks what it finds damaged. Answered by `End`.
    Suspect(Batch<Want>),
}

impl Addition {
    /// The form in which it is sent.
    pub fn tagged(&self) -> impl Serialize {
        (ADDITION, self)
    }
}

/// Whatever a client may send between two exchanges.
pub enum ClientMessage {
    Request(Request),
    Addition(Addition),
}

impl ClientMessage {
    pub fn decode(frame: Frame) -> Result<ClientMessage, Error> {
        if frame.kind != FrameKind::Message {
            return Err(Error::malformed("content came where a message was due"));
        }
        let body = frame.into_body()?;
        let decoded = match body.strip_prefix(&[ADDITION]) {
            Some(rest) => postcard::from_bytes(rest).map(ClientMessage::Addition),
            None => postcard::from_bytes(&body).map(ClientMessage::Request),
        };
        decoded.map_err(|_| Error::malformed("a message is invalid"))
    }
}
