//! Content on its way from files to parcels and back. Backups, restores and replication all move it
//! this way: the receiver asks through a `Window`, a `Packer` sends, and an `Unpacker` verifies.

mod base;
mod codec;
mod lanes;
mod link;
mod pack;
mod squeeze;
mod unpack;
mod window;

pub use codec::Codec;
pub use lanes::Lanes;
pub use link::{Link, LinkOptions, Receiver, Sender, Socket};
pub use pack::{Packer, Shipment, Stream};
pub use squeeze::Squeezer;
pub use unpack::{Arrival, Destination, Target, Unpacker};
pub use window::Window;

/// Bytes of content in a parcel. About a dozen parcels are in memory at a time.
const PARCEL: usize = 512 << 10;
/// Files up to this size travel in one piece, and are verified before they are written.
#[doc(hidden)]
pub const WHOLE: usize = 128 << 10;
