//! Parcels carry content: many small files whole, and a stretch of each of several large ones, so
//! that the receiver can hash them all side by side.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Batch, Error, Frame, FrameKind};
use crate::{Sha256, limits};

/// A step in the transfer of the file that was asked for as `id`. All the pieces of one file travel
/// in order on one channel.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece {
    /// A whole file: the next `len` bytes of the parcel.
    Whole {
        id: u64,
        len: u32,
    },
    /// The next `len` bytes of the parcel continue the file.
    Data {
        id: u64,
        len: u32,
    },
    /// `len` zeros continue the file.
    Zeros {
        id: u64,
        len: u32,
    },
    /// A whole chunk of the file's earlier version continues it.
    Chunk {
        id: u64,
        sha256: Sha256,
    },
    End {
        id: u64,
    },
    /// The sender cannot deliver the file.
    Abandon {
        id: u64,
        reason: String,
    },
}

impl Piece {
    pub fn id(&self) -> u64 {
        match *self {
            Piece::Whole { id, .. }
            | Piece::Data { id, .. }
            | Piece::Zeros { id, .. }
            | Piece::Chunk { id, .. }
            | Piece::End { id }
            | Piece::Abandon { id, .. } => id,
        }
    }

    fn carried(&self) -> usize {
        match *self {
            Piece::Whole { len, .. } | Piece::Data { len, .. } => len as usize,
            _ => 0,
        }
    }
}

/// A parcel whose pieces account for exactly its data.
pub struct Parcel {
    pieces: Vec<Piece>,
    data: Bytes,
}

impl Parcel {
    /// The channel for content that nobody asked for by digest: a command's output, or a file that
    /// changed after it was offered.
    pub const STREAM: u8 = 255;

    /// Makes a frame of `data`, with no copy, by appending the pieces and their length.
    pub fn encode(channel: u8, pieces: Vec<Piece>, mut data: Vec<u8>) -> Frame {
        let table: Batch<Piece> = pieces.into_iter().collect();
        data.extend_from_slice(table.as_bytes());
        data.extend_from_slice(&(table.as_bytes().len() as u32).to_be_bytes());
        Frame::new(FrameKind::Parcel, channel, data)
    }

    pub fn decode(frame: Frame) -> Result<Parcel, Error> {
        let invalid = || Error::malformed("a parcel is invalid");
        let mut data = frame.into_body()?;
        let (rest, len) = data.split_last_chunk().ok_or_else(invalid)?;
        let start = rest
            .len()
            .checked_sub(u32::from_be_bytes(*len) as usize)
            .ok_or_else(invalid)?;
        let table = Batch::<Piece>::from_bytes(rest[start..].to_vec());
        let pieces: Vec<Piece> = table.take(limits::PIECES + 1).collect::<Result<_, _>>()?;
        let carried: u64 = pieces.iter().map(|piece| piece.carried() as u64).sum();
        if pieces.len() > limits::PIECES || carried != start as u64 {
            return Err(invalid());
        }
        data.truncate(start);
        Ok(Parcel { pieces, data })
    }

    /// Each piece, with the bytes that it carries.
    pub fn pieces(&self) -> impl Iterator<Item = (&Piece, &[u8])> {
        let mut rest = &self.data[..];
        self.pieces.iter().map(move |piece| {
            let bytes;
            (bytes, rest) = rest.split_at(piece.carried());
            (piece, bytes)
        })
    }
}
