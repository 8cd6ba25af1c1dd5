//! Reads content into parcels, and sends those.
//!
//! A [`FileSender`] is for files that the receiver has asked for, and a [`StreamSender`] for
//! content that can be read only once. Both decide what comes next, and leave it to a
//! `ParcelWriter` to put the parcels together.

mod files;
mod parcel_writer;
mod stream;

pub use self::files::{FileSender, OutgoingFile, SMALL_FILE};
pub use self::stream::StreamSender;
