//! Frames: a length, a kind, a channel and a body. The length is checked before anything is read.

use std::cell::RefCell;

use bytes::{Buf, Bytes, BytesMut};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zstd::bulk::{Compressor, Decompressor};

use super::Error;
use crate::limits;

const HEADER: usize = 6;
const COMPRESSED: u8 = 0x80;
/// Messages below this size gain too little from compression.
const SMALL: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FrameKind {
    /// Says that its sender is alive.
    Ping = 0,
    Message = 1,
    Parcel = 2,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    pub kind: FrameKind,
    pub channel: u8,
    compressed: bool,
    body: Bytes,
}

thread_local! {
    static COMPRESSOR: RefCell<Compressor<'static>> =
        RefCell::new(Compressor::new(1).expect("level 1 exists"));
    static DECOMPRESSOR: RefCell<Decompressor<'static>> = RefCell::default();
}

impl Frame {
    pub(super) fn new(kind: FrameKind, channel: u8, body: Vec<u8>) -> Frame {
        Frame {
            kind,
            channel,
            compressed: false,
            body: body.into(),
        }
    }

    /// A frame that says only that its sender is alive.
    #[doc(hidden)]
    pub fn ping() -> Frame {
        Frame::new(FrameKind::Ping, 0, Vec::new())
    }

    pub fn message(message: &impl Serialize) -> Frame {
        let body = postcard::to_stdvec(message).expect("messages are plain data");
        Frame::new(FrameKind::Message, 0, body)
    }

    /// Bytes in the body, as it travels.
    #[doc(hidden)]
    pub fn body_len(&self) -> usize {
        self.body.len()
    }

    /// Whether a sample finds a good part of the body to be zeros, which cost zstd next to nothing.
    #[doc(hidden)]
    pub fn has_holes(&self) -> bool {
        let zeros = self
            .body
            .chunks(4096)
            .filter(|block| block.starts_with(&[0; 32]))
            .count();
        zeros * 4096 > self.body_len() / 4
    }

    /// Compresses the body, unless that would save less than a sixteenth.
    #[doc(hidden)]
    pub fn compress(&mut self) -> bool {
        if self.compressed || self.body_len() < SMALL {
            return self.compressed;
        }
        match COMPRESSOR.with_borrow_mut(|compressor| compressor.compress(&self.body)) {
            Ok(smaller) if smaller.len() < self.body_len() - self.body_len() / 16 => {
                (self.body, self.compressed) = (smaller.into(), true);
            }
            _ => {}
        }
        self.compressed
    }

    pub(super) fn into_body(self) -> Result<Bytes, Error> {
        if !self.compressed {
            return Ok(self.body);
        }
        let size = zstd::zstd_safe::get_frame_content_size(&self.body)
            .ok()
            .flatten();
        let size = size.filter(|&size| size <= limits::FRAME as u64);
        let size = size.ok_or_else(|| Error::malformed("a frame expands to more than 2 MiB"))?;
        DECOMPRESSOR
            .with_borrow_mut(|decompressor| decompressor.decompress(&self.body, size as usize))
            .map(Bytes::from)
            .map_err(|error| Error::malformed(format!("a frame does not decompress: {error}")))
    }

    pub fn into_message<T: DeserializeOwned>(self) -> Result<T, Error> {
        if self.kind != FrameKind::Message {
            return Err(Error::malformed("content came where a message was due"));
        }
        postcard::from_bytes(&self.into_body()?)
            .map_err(|_| Error::malformed("a message is invalid"))
    }

    /// The frame's bytes.
    pub fn encode(self) -> impl Buf {
        let [a, b, c, d] = (self.body_len() as u32).to_be_bytes();
        let kind = self.kind as u8 | if self.compressed { COMPRESSED } else { 0 };
        std::io::Cursor::new([a, b, c, d, kind, self.channel]).chain(self.body)
    }
}

impl Frame {
    /// Takes the next frame from the start of `buffer`. `None` if it has not arrived whole yet. A
    /// body of more than `limit` bytes is an error.
    #[doc(hidden)]
    pub fn decode(buffer: &mut BytesMut, limit: usize) -> Result<Option<Frame>, Error> {
        let Some(&[a, b, c, d, flags, channel]) = buffer.first_chunk::<HEADER>() else {
            return Ok(None);
        };
        let len = u32::from_be_bytes([a, b, c, d]) as usize;
        if len > limit {
            return Err(Error::malformed(format!(
                "a frame has {len} bytes, over {}",
                limit
            )));
        }
        let kind = match flags & !COMPRESSED {
            0 => FrameKind::Ping,
            1 => FrameKind::Message,
            2 => FrameKind::Parcel,
            _ => return Err(Error::malformed("a frame is of an unknown kind")),
        };
        if buffer.len() < HEADER + len {
            buffer.reserve(HEADER + len - buffer.len());
            return Ok(None);
        }
        buffer.advance(HEADER);
        let body = buffer.split_to(len).freeze();
        Ok(Some(Frame {
            kind,
            channel,
            compressed: flags & COMPRESSED != 0,
            body,
        }))
    }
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
        fn messages_survive_any_cutting_of_the_stream(listings in vec(listing(), 1..4), step in 1..99usize) {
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
            let (mut buffer, mut received) = (BytesMut::new(), Vec::<Request>::new());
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
