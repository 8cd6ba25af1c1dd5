//! Reads content into parcels, and sends those.
//!
//! A [`FileSender`] is for files that the receiver has asked for, an [`EagerSender`] for those that
//! it has not asked for yet, and a [`StreamSender`] for content that can be read only once. Each
//! decides what comes next, and leaves it to a `ParcelWriter` to put the parcels together.

mod eager;
mod files;
mod parcel_writer;
mod stream;

pub use self::eager::EagerSender;
pub use self::files::{FileSender, OutgoingFile, SMALL_FILE};
pub use self::stream::StreamSender;
