//! Sends a stream: content that is hashed as it is sent, since it can be read only once.

use std::collections::HashSet;
use std::io::{self, Read};

use hbackup_hash::{Hasher, Round};
use hbackup_os_core::digest::Digested;
use hbackup_os_core::is_zero;
use hbackup_proto_core::chunk::{Chunk, Chunker};
use hbackup_proto_core::wire::{self, Addition, Batch, Parcel};
use hbackup_proto_core::{Content, Sha256};

use super::parcel_writer::{PARCEL_BYTES, ParcelWriter};
use crate::connection::Sender;

/// Streams go one at a time, on a channel of their own, so they all have this id.
const STREAM_ID: u64 = 0;
/// The smallest hole that a file can have.
const BLOCK: usize = 4096;

/// Sends one stream. After `send`, the caller decides whether the receiver is to `keep` or
/// `discard` it, since only then can it know whether the content is good.
pub struct StreamSender<'a> {
    tx: &'a Sender,
    parcel: ParcelWriter<'a>,
    hasher: Hasher,
    has_zero_block: bool,
}

impl<'a> StreamSender<'a> {
    /// `progress` is told how many bytes of content each parcel stands for.
    pub fn new(tx: &'a Sender, progress: &'a (dyn Fn(u64) + Sync)) -> StreamSender<'a> {
        StreamSender {
            tx,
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
            self.has_zero_block = self.has_zero_block || has_zero_block(bytes);
            self.parcel.add_stretch(STREAM_ID, len);
            self.parcel.send()?;
            if len < PARCEL_BYTES {
                return Ok(Ok(self.hasher.clone().finish()));
            }
        }
    }

    /// As `send`, but it cuts the input into chunks, and only names those that are among `earlier`.
    /// The receiver must have agreed that it has them. It also returns the input's own chunks.
    #[doc(hidden)]
    pub fn send_changes(
        &mut self,
        mut input: impl Read,
        earlier: &[Chunk],
    ) -> Result<io::Result<Digested>, wire::Error> {
        let known: HashSet<Sha256> = earlier.iter().map(|chunk| chunk.sha256).collect();
        let mut chunker = Chunker::for_stream();
        let mut chunks_sent = 0;
        // The bytes that wait until their chunk has ended.
        let mut held = Vec::new();
        let mut buffer = vec![0; PARCEL_BYTES];
        loop {
            let bytes = match fill(&mut buffer, &mut input) {
                Ok(len) => &buffer[..len],
                Err(error) => return Ok(Err(error)),
            };
            let mut round = Round::default();
            round.add(&mut self.hasher, bytes);
            chunker.add_to(&mut round, bytes);
            round.run();
            self.has_zero_block = self.has_zero_block || has_zero_block(bytes);

            if known.is_empty() {
                self.add_bytes(bytes)?;
            } else {
                held.extend_from_slice(bytes);
                let ended = chunker.ended();
                self.add_chunks(&ended[chunks_sent..], &known, &mut held)?;
                chunks_sent = ended.len();
            }
            if chunker.is_exhausted() {
                self.add_bytes(&std::mem::take(&mut held))?;
            }
            if bytes.len() < PARCEL_BYTES {
                break;
            }
        }

        let chunks = chunker.finish();
        if !known.is_empty() {
            self.add_chunks(&chunks[chunks_sent..], &known, &mut held)?;
            self.add_bytes(&held)?;
        }
        let content = self.hasher.clone().finish();
        Ok(Ok(Digested { content, chunks }))
    }

    /// Takes the bytes of `chunks` from the start of `held`, and sends each chunk or its name.
    fn add_chunks(
        &mut self,
        chunks: &[Chunk],
        known: &HashSet<Sha256>,
        held: &mut Vec<u8>,
    ) -> Result<(), wire::Error> {
        let mut start = 0;
        for chunk in chunks {
            let end = start + chunk.len as usize;
            if known.contains(&chunk.sha256) {
                self.parcel.add_chunk(STREAM_ID, chunk);
                self.send_if_due()?;
            } else {
                self.add_bytes(&held[start..end])?;
            }
            start = end;
        }
        held.drain(..start);
        Ok(())
    }

    fn add_bytes(&mut self, mut bytes: &[u8]) -> Result<(), wire::Error> {
        while !bytes.is_empty() {
            bytes = self.parcel.copy_stretch(STREAM_ID, bytes);
            self.send_if_due()?;
        }
        Ok(())
    }

    fn send_if_due(&mut self) -> Result<(), wire::Error> {
        if self.parcel.is_due() {
            self.parcel.send()?;
        }
        Ok(())
    }

    /// Whether what was sent has a block of zeros, which a file would hold as a hole.
    #[doc(hidden)]
    pub fn has_zero_block(&self) -> bool {
        self.has_zero_block
    }

    /// Ends the stream, and has the receiver keep what was sent.
    pub fn keep(mut self) -> Result<(), wire::Error> {
        if self.tx.has_bypass() {
            let digests = Batch::from_iter([(STREAM_ID, self.hasher.finish())]);
            self.tx.send(&Addition::Hashed(digests).tagged())?;
        }
        self.parcel.add_end(STREAM_ID);
        self.parcel.send()
    }

    /// Ends the stream, and has the receiver drop what was sent.
    pub fn discard(mut self) -> Result<(), wire::Error> {
        self.parcel.add_abandonment(STREAM_ID, String::new());
        self.parcel.send()
    }
}

fn has_zero_block(bytes: &[u8]) -> bool {
    bytes.chunks_exact(BLOCK).any(is_zero)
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
