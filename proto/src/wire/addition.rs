//! What version 1 of the protocol has gained since its first release. Each addition has a feature
//! bit, and is sent only if the login has agreed on that.

use serde::{Deserialize, Serialize};

use super::{Batch, Error, Frame, FrameKind, Request, Want, Welcome};

/// The first byte of an addition. No `Request` starts with it.
const ADDITION: u8 = 0x7f;

/// An optional part of the protocol, by the number of its bit in `Hello` and `Welcome`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// `Addition::Run`, `Addition::Incomplete` and `Addition::StartOver`.
    Runs = 0,
    /// `Addition::Suspect`.
    Suspect = 1,
    /// A server agrees to this only if the store is still an empty directory.
    NewStore = 2,
}

/// No feature will ever have this bit. A client that sets it has set its bits without knowing them.
const UNASSIGNED: u64 = 1 << 63;

impl Feature {
    /// The bits of all the features that this version has.
    pub const ALL: u64 = Feature::Runs.bit() | Feature::Suspect.bit() | Feature::NewStore.bit();

    pub const fn bit(self) -> u64 {
        1 << self as u32
    }

    /// The bits of the features that a server shares with a client that has `offered` these.
    pub fn shared_with(offered: u64) -> u64 {
        if offered & UNASSIGNED == 0 {
            offered & Feature::ALL
        } else {
            0
        }
    }

    pub fn is_agreed(self, welcome: &Welcome) -> bool {
        welcome.features & self.bit() != 0
    }
}

/// Who runs a job: a number that two connections share only if the later one may take the job over
/// from the earlier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(pub u128);

/// A client's message that the first release does not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Addition {
    /// Says who runs the backups on this connection. It gets no answer.
    Run(RunId),
    /// Names content of the open backup that did not arrive as listed. The server reads what the
    /// manifest lists there, and marks what it finds damaged. Answered by `Known`, which says of
    /// each whether it is damaged, and `End`. An empty batch asks which entries are marked already,
    /// and is answered by `Entries` and `End`.
    Suspect(Batch<Want>),
    /// Comes before `Commit`, and says that the backup lacks something which has no entry of its
    /// own. It gets no answer.
    Incomplete,
    /// Comes in place of `Commit`. The server records nothing, keeps the uploads, and awaits a new
    /// `Begin`. It gets no answer.
    StartOver,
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
