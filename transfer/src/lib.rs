//! Moves content from files into parcels, through a connection, and into files again. Backups,
//! restores and replication all move it this way.
//!
//! The bytes of one file take these steps:
//!
//! 1. The receiving end asks for the file under an id, and notes that in its [`Window`].
//! 2. At the sending end, a [`FileSender`] reads the file into parcels. There is one sender for
//!    each channel. Content that can be read only once goes through a [`StreamSender`] instead.
//! 3. The [`Sender`] of the [`Connection`] compresses each parcel, if its channel's
//!    [`CompressionPolicy`] says that this pays, and queues it as a frame.
//! 4. At the other end, the frame comes out of the connection's [`Receiver`]. A [`ReceiverPool`]
//!    hands it to the thread of its channel.
//! 5. There a [`FileReceiver`] hashes the bytes, and writes them to where its [`Destination`] says.
//! 6. The destination compares the digests with those that it asked for, and only then keeps the
//!    file.

mod codec;
mod compat;
mod compression;
mod connection;
mod destination;
mod earlier_version;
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
pub use destination::{Arrival, Destination, OutputFile};
pub use pool::ReceiverPool;
pub use receive::FileReceiver;
pub use send::{FileSender, OutgoingFile, StreamSender};
pub use window::Window;

#[doc(hidden)]
pub use self::{
    connection::Bypass,
    earlier_version::EarlierVersion,
    send::{EagerSender, SMALL_FILE},
    source::ContentSource,
    stages::{Running, StageError, Stages, Symptom},
    wait::Wait,
};
