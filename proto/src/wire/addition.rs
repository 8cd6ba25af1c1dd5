//! What version 1 of the protocol has gained since its first release.
//!
//! Each addition has a feature bit, and is sent only if the login has agreed on that, so an old
//! server never sees one. They are no variants of [`Request`], because that enum is public, and a
//! new variant would break the programs that match on it.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::eager::EagerFile;
use super::error::Error;
use super::frame::{Frame, decode_message};
use super::login::Welcome;
use super::message::{Reply, Request};
use super::reading::Want;
use crate::{Content, RelPath, Sha256};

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
    /// The client may send `Addition::Eager`, `Addition::EarlierVersion` and `Addition::StreamBase`.
    OnePass = 3,
    /// This adds no message. A server agrees to it only if two versions of a file can share blocks
    /// in its store, so that naming chunks saves space there.
    SharesBlocks = 4,
}

impl Feature {
    /// The bits of all the features that this release has.
    pub const ALL: u64 = Feature::Runs.bit()
        | Feature::Suspect.bit()
        | Feature::NewStore.bit()
        | Feature::OnePass.bit()
        | Feature::SharesBlocks.bit();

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
    /// Announces eager uploads, before `Listed`. It gets no answer.
    Eager(Batch<EagerFile>),
    /// Comes before the first piece for a need, and says that its chunks are those of another file
    /// of the base. It gets no answer.
    EarlierVersion {
        /// The need's index.
        index: u64,
        /// The other file's path in the base.
        path: RelPath,
    },
    /// Asks whether the next stream may name the chunks of the base's only file. It gives the digest
    /// of their list, and comes at most once in a backup. It is answered by `Known`.
    StreamBase(Sha256),
    /// Gives the digests of eager uploads, or with the id 0 of the stream, before their last piece.
    /// Only a client within the server's own process may send it. It gets no answer.
    Hashed(Batch<(u64, Content)>),
}

/// A message from a server that the first release does not know.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum ServerAddition {
    /// Says how many bytes of the eager uploads the server would otherwise have asked for. It comes
    /// before the answer to `Uploaded`, unless that number is zero.
    KeptEagerly(u64),
}

impl ServerAddition {
    /// The form in which it must be sent, which a client can tell from a `Reply`.
    pub fn tagged(&self) -> impl Serialize {
        (ADDITION_TAG, self)
    }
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

/// Any message that a server may send after the login.
pub enum ServerMessage {
    Reply(Reply),
    Addition(ServerAddition),
}

impl ServerMessage {
    /// Fails if the frame holds anything else, such as a parcel.
    pub fn decode(frame: Frame) -> Result<ServerMessage, Error> {
        let body = frame.into_message_body()?;
        match body.strip_prefix(&[ADDITION_TAG]) {
            Some(rest) => Ok(ServerMessage::Addition(decode_message(rest)?)),
            None => Ok(ServerMessage::Reply(decode_message(&body)?)),
        }
    }
}
