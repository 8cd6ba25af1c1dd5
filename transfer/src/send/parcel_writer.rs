//! Puts together the parcels of one channel, one after another.

use hbackup_proto_core::limits;
use std::mem;

use hbackup_os_core::is_zero;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::{self, Parcel, Piece};

use crate::compression::CompressionPolicy;
use crate::connection::Sender;

/// How many bytes of content a parcel holds. About a dozen parcels are in memory at a time.
pub(super) const PARCEL_BYTES: usize = 512 << 10;
/// The room after the content, so that the list of pieces can be appended without a copy.
const ROOM_FOR_PIECES: usize = 32 << 10;
/// A parcel with less content is copied out, so that its buffer can be used for the next.
const SMALL_PARCEL: usize = PARCEL_BYTES / 8;

/// A parcel is due once its pieces stand for this many bytes, however few of them it holds.
const MOST_COVERED: u64 = 2 << 20;

/// The parcel that is being filled.
///
/// Content is read straight into it, in two steps: the caller fills `next_bytes`, and then says
/// what they are, by `add_whole` or `add_stretch`. Without the second step they are overwritten.
pub(super) struct ParcelWriter<'a> {
    tx: &'a Sender,
    channel: u8,
    compression: CompressionPolicy,
    progress: &'a (dyn Fn(u64) + Sync),
    pieces: Vec<Piece>,
    /// It is allocated when it is first needed.
    buffer: Vec<u8>,
    /// How many bytes of `buffer` the pieces carry.
    filled: usize,
    /// How many bytes of content the pieces stand for, including zeros and named chunks.
    covered: u64,
}

impl<'a> ParcelWriter<'a> {
    /// `progress` is told how many bytes of content each parcel stands for.
    pub(super) fn new(
        tx: &'a Sender,
        channel: u8,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> ParcelWriter<'a> {
        ParcelWriter {
            tx,
            channel,
            compression: tx.compression_policy(),
            progress,
            pieces: Vec::new(),
            buffer: Vec::new(),
            filled: 0,
            covered: 0,
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pieces.is_empty()
    }

    /// How many bytes of content are in the parcel so far.
    pub(super) fn filled(&self) -> usize {
        self.filled
    }

    /// Whether the parcel should be sent, because it is full or the receiver has much to do for it.
    pub(super) fn is_due(&self) -> bool {
        self.filled >= PARCEL_BYTES
            || self.pieces.len() >= limits::PIECES / 4
            || self.covered >= MOST_COVERED
    }

    /// Copies as many of `bytes` as there is room for, to continue the file `id`, and returns the
    /// rest. The parcel must not be due.
    pub(super) fn copy_stretch<'b>(&mut self, id: u64, bytes: &'b [u8]) -> &'b [u8] {
        let (taken, rest) = bytes.split_at(bytes.len().min(PARCEL_BYTES - self.filled));
        self.next_bytes(taken.len()).copy_from_slice(taken);
        self.add_stretch(id, taken.len());
        rest
    }

    /// The place for the next `len` bytes of content.
    pub(super) fn next_bytes(&mut self, len: usize) -> &mut [u8] {
        if self.buffer.is_empty() {
            self.buffer = vec![0; PARCEL_BYTES + ROOM_FOR_PIECES];
        }
        let end = self.filled + len;
        if self.buffer.len() < end {
            self.buffer.resize(end, 0);
        }
        &mut self.buffer[self.filled..end]
    }

    /// Says that the next `len` bytes are all of the file `id`.
    pub(super) fn add_whole(&mut self, id: u64, len: usize) {
        self.pieces.push(Piece::Whole {
            id,
            len: len as u32,
        });
        self.filled += len;
        self.covered += len as u64;
    }

    /// Says that the next `len` bytes continue the file `id`. If they are all zero, only their
    /// number is sent.
    pub(super) fn add_stretch(&mut self, id: u64, len: usize) {
        if is_zero(self.next_bytes(len)) {
            self.pieces.push(Piece::Zeros {
                id,
                len: len as u32,
            });
        } else {
            self.pieces.push(Piece::Data {
                id,
                len: len as u32,
            });
            self.filled += len;
        }
        self.covered += len as u64;
    }

    /// Continues the file `id` with a chunk that the receiver already has.
    pub(super) fn add_chunk(&mut self, id: u64, chunk: &Chunk) {
        let sha256 = chunk.sha256;
        self.pieces.push(Piece::Chunk { id, sha256 });
        self.covered += chunk.len;
    }

    /// Says that the file `id` is complete. One that was added whole needs no end.
    pub(super) fn add_end(&mut self, id: u64) {
        self.pieces.push(Piece::End { id });
    }

    /// Says that the file `id` cannot be delivered, whether or not it has begun.
    pub(super) fn add_abandonment(&mut self, id: u64, reason: String) {
        self.pieces.push(Piece::Abandon { id, reason });
    }

    /// Sends the parcel, and begins the next. It waits while the connection's queue is full.
    pub(super) fn send(&mut self) -> Result<(), wire::Error> {
        let content = self.take_content();
        let pieces = mem::take(&mut self.pieces);
        let frame = Parcel::encode(self.channel, pieces, content);
        (self.progress)(self.covered);
        self.covered = 0;
        self.tx.send_parcel(frame, &mut self.compression)
    }

    fn take_content(&mut self) -> Vec<u8> {
        let len = mem::take(&mut self.filled);
        if len < SMALL_PARCEL {
            return self.buffer[..len].to_vec();
        }
        let mut content = mem::take(&mut self.buffer);
        content.truncate(len);
        content
    }
}
