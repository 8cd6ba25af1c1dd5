//! Frames, into which a connection's bytes are cut.
//!
//! ```text
//! | length of the body: 4 bytes, big-endian | kind: 1 byte | channel: 1 byte | body |
//! ```
//!
//! The kind's highest bit says that the body is compressed with zstd. A peer cannot make us
//! allocate much: the length is checked before the body is read, and a compressed body's size
//! before it is expanded.

use std::cell::RefCell;
use std::io::Cursor;

use bytes::{Buf, Bytes, BytesMut};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zstd::bulk::{Compressor, Decompressor};

use super::error::{Error, FormatError};
use crate::limits;

const HEADER_LEN: usize = 6;
/// The bit that is added to the kind of a frame whose body is compressed.
const COMPRESSED_BIT: u8 = 0x80;
/// A body below this size gains too little from compression.
const SMALLEST_TO_COMPRESS: usize = 256;
/// To look for holes, the first `HOLE_SAMPLE_LEN` bytes of every block of this size are read.
const HOLE_BLOCK_LEN: usize = 4096;
const HOLE_SAMPLE_LEN: usize = 32;

// A zstd context is costly to set up, so each thread keeps one of each kind for all its frames.
thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> =
        RefCell::new(Compressor::new(1).expect("level 1 exists"));
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

/// What a frame's body is. Each variant's number is its byte in the header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    /// It has no body, and says only that its sender is alive.
    Ping = 0,
    /// One message, encoded with postcard.
    Message = 1,
    /// The content of files, as a [`Parcel`](super::Parcel).
    Parcel = 2,
}

/// One unit of a connection. Its body stays as it travels until it is asked for, so a frame can be
/// passed on without being decompressed.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub kind: FrameKind,
    /// The sequence that a parcel belongs to. The other kinds have 0.
    pub channel: u8,
    is_compressed: bool,
    body: Bytes,
}

impl Frame {
    pub(super) fn new(kind: FrameKind, channel: u8, body: Vec<u8>) -> Frame {
        Frame {
            kind,
            channel,
            is_compressed: false,
            body: body.into(),
        }
    }

    /// A frame that says only that its sender is alive.
    #[doc(hidden)]
    pub fn ping() -> Frame {
        Frame::new(FrameKind::Ping, 0, Vec::new())
    }

    /// A frame that holds `message`, uncompressed.
    pub fn message(message: &impl Serialize) -> Frame {
        let body = postcard::to_stdvec(message).expect("messages are plain data");
        Frame::new(FrameKind::Message, 0, body)
    }

    /// The message in this frame. It fails if the frame is of another kind, or holds no valid `T`.
    pub fn into_message<T: DeserializeOwned>(self) -> Result<T, Error> {
        decode_message(&self.into_message_body()?)
    }

    /// The decompressed body of a frame that must hold a message.
    pub(super) fn into_message_body(self) -> Result<Bytes, Error> {
        if self.kind != FrameKind::Message {
            return Err(FormatError::NotAMessage.into());
        }
        self.into_body()
    }

    /// The body, decompressed if need be.
    pub(super) fn into_body(self) -> Result<Bytes, Error> {
        if !self.is_compressed {
            return Ok(self.body);
        }
        // A body that does not state its size is refused too.
        let size = match zstd::zstd_safe::get_frame_content_size(&self.body) {
            Ok(Some(size)) if size <= limits::FRAME as u64 => size as usize,
            _ => return Err(FormatError::ExpandsTooFar.into()),
        };
        let body = DECOMPRESSOR
            .with_borrow_mut(|decompressor| decompressor.decompress(&self.body, size))
            .map_err(FormatError::Decompression)?;
        Ok(body.into())
    }

    /// The bytes in the body, as it travels.
    #[doc(hidden)]
    pub fn body_len(&self) -> usize {
        self.body.len()
    }

    /// Whether a sample finds more than a quarter of the body to be zeros. Those cost zstd next to
    /// nothing, so such a frame is worth compressing even where others are not.
    #[doc(hidden)]
    pub fn has_holes(&self) -> bool {
        let zero_blocks = self
            .body
            .chunks(HOLE_BLOCK_LEN)
            .filter(|block| block.starts_with(&[0; HOLE_SAMPLE_LEN]))
            .count();
        zero_blocks * HOLE_BLOCK_LEN > self.body_len() / 4
    }

    /// Compresses the body, unless it is small or would not shrink by more than a sixteenth.
    /// Returns whether it is compressed afterwards. A body is never compressed twice.
    #[doc(hidden)]
    pub fn compress(&mut self) -> bool {
        let len = self.body_len();
        if self.is_compressed || len < SMALLEST_TO_COMPRESS {
            return self.is_compressed;
        }
        let compressed = COMPRESSOR.with_borrow_mut(|compressor| compressor.compress(&self.body));
        if let Ok(compressed) = compressed
            && compressed.len() < len - len / 16
        {
            self.body = compressed.into();
            self.is_compressed = true;
        }
        self.is_compressed
    }

    /// The frame's bytes on the wire. The body is not copied.
    pub fn encode(self) -> impl Buf {
        let mut kind = self.kind as u8;
        if self.is_compressed {
            kind |= COMPRESSED_BIT;
        }
        let len = (self.body_len() as u32).to_be_bytes();
        let header: [u8; HEADER_LEN] = [len[0], len[1], len[2], len[3], kind, self.channel];
        Cursor::new(header).chain(self.body)
    }

    /// Takes the next frame from the start of `buffer`. If that has not all arrived, it takes
    /// nothing and returns `None`. A body of more than `limit` bytes is an error.
    #[doc(hidden)]
    pub fn decode(buffer: &mut BytesMut, limit: usize) -> Result<Option<Frame>, Error> {
        let Some(&header) = buffer.first_chunk::<HEADER_LEN>() else {
            return Ok(None);
        };
        let [len @ .., kind_and_flag, channel] = header;
        let len = u32::from_be_bytes(len) as usize;
        if len > limit {
            return Err(FormatError::FrameTooLong { len, limit }.into());
        }
        let kind = match kind_and_flag & !COMPRESSED_BIT {
            0 => FrameKind::Ping,
            1 => FrameKind::Message,
            2 => FrameKind::Parcel,
            _ => return Err(FormatError::UnknownFrameKind.into()),
        };

        if buffer.len() < HEADER_LEN + len {
            buffer.reserve(HEADER_LEN + len - buffer.len());
            return Ok(None);
        }
        buffer.advance(HEADER_LEN);
        Ok(Some(Frame {
            kind,
            channel,
            is_compressed: kind_and_flag & COMPRESSED_BIT != 0,
            body: buffer.split_to(len).freeze(),
        }))
    }
}

pub(super) fn decode_message<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, Error> {
    postcard::from_bytes(bytes).map_err(|_| FormatError::InvalidMessage.into())
}

#[cfg(test)]
mod tests {
    use bytes::BufMut;
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;
    use crate::listing::Change;
    use crate::strategies::{listing, seeded};
    use crate::wire::{Parcel, Request};

    #[test]
    fn an_oversized_frame_is_refused_from_its_header() {
        let mut header = BytesMut::from(&[0xff, 0xff, 0xff, 0xff, 1, 0][..]);
        assert!(Frame::decode(&mut header, limits::FRAME).is_err());
    }

    #[test]
    fn a_compression_bomb_is_refused() {
        let mut frame = Frame::new(FrameKind::Message, 0, vec![0; limits::FRAME + 1]);
        assert!(frame.compress());
        assert!(frame.into_body().is_err());
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn messages_survive_any_cutting_of_the_stream(
            listings in vec(listing(), 1..4),
            step in 1..99usize,
        ) {
            let sent: Vec<_> = listings
                .into_iter()
                .map(|entries| Request::Changes(entries.into_iter().map(Change::Put).collect()))
                .collect();
            let mut stream = Vec::new();
            for message in &sent {
                let mut frame = Frame::message(message);
                frame.compress();
                stream.put(frame.encode());
            }
            let mut buffer = BytesMut::new();
            let mut received: Vec<Request> = Vec::new();
            for part in stream.chunks(step) {
                buffer.extend_from_slice(part);
                while let Some(frame) = Frame::decode(&mut buffer, limits::FRAME).unwrap() {
                    received.push(frame.into_message().unwrap());
                }
            }
            prop_assert_eq!(received, sent);
        }

        #[test]
        fn the_pieces_of_any_accepted_parcel_cover_its_data(body in vec(0..4u8, 0..12)) {
            let body = [&body[..], &[0, 0, 0, body.len() as u8 / 2]].concat();
            if let Ok(parcel) = Parcel::decode(Frame::new(FrameKind::Parcel, 0, body.clone())) {
                let covered: usize = parcel.pieces().map(|(_, bytes)| bytes.len()).sum();
                prop_assert_eq!(covered, body.len() - 4 - usize::from(body[body.len() - 1]));
            }
        }
    }
}
