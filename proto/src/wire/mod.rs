//! The native protocol, from bytes up to messages. `docs/protocol.md` describes it.
//!
//! A connection is cut into [`Frame`]s. A frame holds either a message or a [`Parcel`] of content.
//! The first two messages are the login: a [`Hello`], and a [`Welcome`] or a [`Refusal`]. After
//! that the client sends [`Request`]s, and the server [`Reply`]s.
//!
//! # What must never change
//!
//! Messages are encoded with postcard, which writes no names. A field is known by its position in
//! its struct, and a variant by its position in its enum. Every release must understand the first,
//! so no field is added, moved or given another type, and new variants come only at the end. What
//! the first release does not know is an `Addition`, and is sent only if the login has agreed on
//! it. `version-1.txt` has the bytes of every message, and a test compares with them.

mod addition;
mod backup;
mod batch;
mod eager;
mod error;
mod fingerprint;
mod frame;
#[cfg(test)]
mod frozen;
mod login;
mod message;
mod parcel;
mod reading;
mod refusal;

#[doc(hidden)]
pub use addition::{Addition, ClientMessage, Feature, RunId, ServerAddition, ServerMessage};
pub use backup::{Base, Begin, Commit, Job, Need, Purpose};
pub use batch::Batch;
#[doc(hidden)]
pub use eager::{EagerFile, SourceVersion};
pub use error::Error;
pub use fingerprint::Fingerprint;
pub use frame::{Frame, FrameKind};
pub use login::{Hello, MAGIC, Password, StoreIdentity, VERSION, Welcome};
pub use message::{Reply, Request};
pub use parcel::{Parcel, Piece};
pub use reading::{Opened, Scope, Selector, Want};
pub use refusal::{Advice, Refusal};
