//! Content on its way from files to parcels and back. Backups, restores and replication all move it
//! this way: the receiver asks through a `Window`, a `FileSender` sends, and an `FileReceiver` verifies.

mod base;
mod codec;
mod compat;
mod compression;
mod connection;
mod pool;
mod receive;
mod send;
mod source;
mod stages;
mod wait;
mod window;

pub use codec::Codec;
pub use compression::CompressionPolicy;
pub use connection::{Connection, ConnectionOptions, Receiver, Sender, Socket};
pub use pool::ReceiverPool;
pub use receive::{Arrival, Destination, FileReceiver, Target};
pub use send::{FileSender, OutgoingFile, StreamSender};
pub use window::Window;

#[doc(hidden)]
pub use self::{
    source::ContentSource,
    stages::{Running, StageError, Stages, Symptom},
    wait::Wait,
};

/// Bytes of content in a parcel. About a dozen parcels are in memory at a time.
const PARCEL: usize = 512 << 10;
/// Files up to this size travel in one piece, and are verified before they are written.
#[doc(hidden)]
pub const SMALL_FILE: usize = 128 << 10;
