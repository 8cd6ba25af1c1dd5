//! The native protocol, from bytes up to messages. `docs/protocol.md` describes it.

mod addition;
mod backup;
mod batch;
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
pub use addition::Addition;
#[doc(hidden)]
pub use addition::ClientMessage;
#[doc(hidden)]
pub use addition::Feature;
#[doc(hidden)]
pub use addition::RunId;
pub use backup::{Base, Begin, Commit, Job, Need, Purpose};
pub use batch::Batch;
pub use error::Error;
pub use fingerprint::Fingerprint;
pub use frame::{Frame, FrameKind};
pub use login::{Hello, MAGIC, Password, StoreIdentity, VERSION, Welcome};
pub use message::{Reply, Request};
pub use parcel::{Parcel, Piece};
pub use reading::{Opened, Scope, Selector, Want};
pub use refusal::{Advice, Refusal};
