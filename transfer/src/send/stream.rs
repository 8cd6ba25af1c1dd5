//! Sends a stream: content that is hashed as it is sent, since it can be read only once.

use std::io::{self, Read};

use hbackup_hash::Hasher;
use hbackup_os_core::is_zero;
use hbackup_proto_core::Content;
use hbackup_proto_core::wire::{self, Parcel};

use super::parcel_writer::{PARCEL_BYTES, ParcelWriter};
use crate::connection::Sender;

/// Streams go one at a time, on a channel of their own, so they all have this id.
const STREAM_ID: u64 = 0;
/// The smallest hole that a file can have.
const BLOCK: usize = 4096;

/// Sends one stream. After `send`, the caller decides whether the receiver is to `keep` or
/// `discard` it, since only then can it know whether the content is good.
pub struct StreamSender<'a> {
    parcel: ParcelWriter<'a>,
    hasher: Hasher,
    has_zero_block: bool,
}

impl<'a> StreamSender<'a> {
    /// `progress` is told how many bytes of content each parcel stands for.
    pub fn new(tx: &'a Sender, progress: &'a (dyn Fn(u64) + Sync)) -> StreamSender<'a> {
        StreamSender {
            parcel: ParcelWriter::new(tx, Parcel::STREAM, progress),
            hasher: Hasher::default(),
            has_zero_block: false,
        }
    }

    /// Sends all of `input`, and returns the size and the digests of what has been sent.
    ///
    /// The outer error is the connection's. The inner error is one of reading `input`, after which
    /// the connection is still good.
    pub fn send(&mut self, mut input: impl Read) -> Result<io::Result<Content>, wire::Error> {
        loop {
            let buffer = self.parcel.next_bytes(PARCEL_BYTES);
            let len = match fill(buffer, &mut input) {
                Ok(len) => len,
                Err(error) => return Ok(Err(error)),
            };
            let bytes = &buffer[..len];
            self.hasher.update(bytes);
            if !self.has_zero_block {
                self.has_zero_block = bytes.chunks_exact(BLOCK).any(is_zero);
            }
            self.parcel.add_stretch(STREAM_ID, len);
            self.parcel.send()?;
            if len < PARCEL_BYTES {
                return Ok(Ok(self.hasher.clone().finish()));
            }
        }
    }

    /// Whether what was sent has a block of zeros, which a file would hold as a hole.
    #[doc(hidden)]
    pub fn has_zero_block(&self) -> bool {
        self.has_zero_block
    }

    /// Ends the stream, and has the receiver keep what was sent.
    pub fn keep(mut self) -> Result<(), wire::Error> {
        self.parcel.add_end(STREAM_ID);
        self.parcel.send()
    }

    /// Ends the stream, and has the receiver drop what was sent.
    pub fn discard(mut self) -> Result<(), wire::Error> {
        self.parcel.add_abandonment(STREAM_ID, String::new());
        self.parcel.send()
    }
}

/// Reads until `buffer` is full or `input` ends, and returns how many bytes it has read.
fn fill(buffer: &mut [u8], input: &mut impl Read) -> io::Result<usize> {
    let mut filled = 0;
    while filled < buffer.len() {
        match input.read(&mut buffer[filled..]) {
            Ok(0) => break,
            Ok(read) => filled += read,
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            Err(error) => return Err(error),
        }
    }
    Ok(filled)
}
