//! What version 1 of the protocol has gained since its first release.
//!
//! Each addition has a feature bit, and is sent only if the login has agreed on that, so an old
//! server never sees one. They are no variants of [`Request`], because that enum is public, and a
//! new variant would break the programs that match on it.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::error::Error;
use super::frame::{Frame, decode_message};
use super::login::Welcome;
use super::message::Request;
use super::reading::Want;

/// The first byte of an addition. That of a `Request` is its variant's position, which is far
/// lower.
const ADDITION_TAG: u8 = 0x7f;

/// No feature will ever have this bit. A client that sets it has set its bits without knowing what
/// they mean.
const UNASSIGNED_BIT: u64 = 1 << 63;

/// An optional part of the protocol, by the number of its bit in `Hello` and `Welcome`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Feature {
    /// The client may send `Addition::Run`, `Addition::Incomplete` and `Addition::StartOver`.
    Runs = 0,
    /// The client may send `Addition::Suspect`.
    Suspect = 1,
    /// This adds no message. A server agrees to it only if the store is still an empty directory,
    /// and so tells the client that its backup will start a new store.
    NewStore = 2,
}

impl Feature {
    /// The bits of all the features that this release has.
    pub const ALL: u64 = Feature::Runs.bit() | Feature::Suspect.bit() | Feature::NewStore.bit();

    pub const fn bit(self) -> u64 {
        1 << self as u32
    }

    /// The bits of the features that a server has in common with a client that has `offered` these.
    pub fn shared_with(offered: u64) -> u64 {
        if offered & UNASSIGNED_BIT != 0 {
            return 0;
        }
        offered & Feature::ALL
    }

    /// Whether the connection that began with `welcome` may use this feature.
    pub fn is_agreed(self, welcome: &Welcome) -> bool {
        welcome.features & self.bit() != 0
    }
}

/// Identifies who runs a job. A job runs only once at a time, but a connection may take it over
/// from an earlier one with the same id. So a lost connection does not hold up the next try.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RunId(pub u128);

/// A message from a client that the first release does not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Addition {
    /// Says who runs the backups on this connection. It gets no answer.
    Run(RunId),
    /// Names content of the open backup that did not arrive as it was listed. The server reads what
    /// the manifest lists at those paths, and marks what it finds damaged. It answers with `Known`,
    /// which says of each whether it is damaged, and `End`.
    ///
    /// An empty batch asks which entries are marked already. It is answered by `Entries` and `End`.
    Suspect(Batch<Want>),
    /// Comes before `Commit`, and says that the backup lacks something which has no entry of its
    /// own. It gets no answer.
    Incomplete,
    /// Comes in place of `Commit`. The server records nothing, keeps the uploads, and awaits a new
    /// `Begin`. It gets no answer.
    StartOver,
}

impl Addition {
    /// The form in which it must be sent, which a server can tell from a `Request`.
    pub fn tagged(&self) -> impl Serialize {
        (ADDITION_TAG, self)
    }
}

/// Any message that a client may send after the login.
pub enum ClientMessage {
    Request(Request),
    Addition(Addition),
}

impl ClientMessage {
    /// Fails if the frame holds anything else, such as a parcel.
    pub fn decode(frame: Frame) -> Result<ClientMessage, Error> {
        let body = frame.into_message_body()?;
        match body.strip_prefix(&[ADDITION_TAG]) {
            Some(rest) => Ok(ClientMessage::Addition(decode_message(rest)?)),
            None => Ok(ClientMessage::Request(decode_message(&body)?)),
        }
    }
}
