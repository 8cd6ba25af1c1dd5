//! Cuts a byte stream into frames.

use bytes::BytesMut;
use hbackup_proto_core::wire::{Error, Frame};
use tokio_util::codec::Decoder;

/// A decoder of frames, for programs that read the protocol through `tokio_util::codec`.
pub struct Codec {
    /// The most bytes that a frame's body may have.
    pub limit: usize,
}

impl Decoder for Codec {
    type Item = Frame;
    type Error = Error;

    fn decode(&mut self, buffer: &mut BytesMut) -> Result<Option<Frame>, Error> {
        Frame::decode(buffer, self.limit)
    }
}
