//! Parcels, which are the frames that carry content.
//!
//! One parcel holds many small files whole, or a stretch of each of several large ones, so that the
//! receiver can hash them all side by side. Its body is
//!
//! ```text
//! | data | pieces | length of the pieces: 4 bytes, big-endian |
//! ```
//!
//! The pieces say which file each part of the data belongs to. They come last, so that a sender can
//! read files straight into the frame before it knows what they will be.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::batch::Batch;
use super::error::{Error, FormatError};
use super::frame::{Frame, FrameKind};
use crate::{Sha256, limits};

/// One step in the transfer of a file.
///
/// In every variant, `id` says which file: it is the `index` of a need, or the `id` of a want. All
/// the pieces of one file travel in order on one channel, and end with `Whole`, `End` or `Abandon`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Piece {
    /// The next `len` bytes of the parcel's data are the whole file.
    Whole { id: u64, len: u32 },
    /// The next `len` bytes of the parcel's data continue the file.
    Data { id: u64, len: u32 },
    /// `len` zeros continue the file. They are not in the parcel's data.
    Zeros { id: u64, len: u32 },
    /// The chunk of the file's earlier version that has the digest `sha256` continues the file.
    Chunk { id: u64, sha256: Sha256 },
    /// The file has no more bytes.
    End { id: u64 },
    /// The sender cannot deliver the file. `reason` says why, for people to read.
    Abandon { id: u64, reason: String },
}

impl Piece {
    /// The file that it belongs to.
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

    /// How many bytes of the parcel's data are this piece's.
    fn data_len(&self) -> usize {
        match *self {
            Piece::Whole { len, .. } | Piece::Data { len, .. } => len as usize,
            _ => 0,
        }
    }
}

/// A parcel that has arrived. Its pieces are known to account for exactly its data.
pub struct Parcel {
    pieces: Vec<Piece>,
    data: Bytes,
}

impl Parcel {
    /// The channel for streams, which are content that nobody has asked for by its digest: a
    /// command's output, or a file that changed after it was listed.
    pub const STREAM: u8 = 255;

    /// The first of the channels for eager uploads.
    #[doc(hidden)]
    pub const FIRST_EAGER: u8 = 128;

    /// Makes a frame of `data` by appending to it, so that the data need not be copied.
    pub fn encode(channel: u8, pieces: Vec<Piece>, mut data: Vec<u8>) -> Frame {
        let pieces: Batch<Piece> = pieces.into_iter().collect();
        let pieces_len = pieces.as_bytes().len() as u32;
        data.extend_from_slice(pieces.as_bytes());
        data.extend_from_slice(&pieces_len.to_be_bytes());
        Frame::new(FrameKind::Parcel, channel, data)
    }

    /// Opens a frame that holds a parcel. It fails if there are too many pieces, or if their
    /// lengths do not add up to that of the data.
    pub fn decode(frame: Frame) -> Result<Parcel, Error> {
        let mut body = frame.into_body()?;
        let Some((data_and_pieces, pieces_len)) = body.split_last_chunk() else {
            return Err(FormatError::InvalidParcel.into());
        };
        let pieces_len = u32::from_be_bytes(*pieces_len) as usize;
        let Some(data_len) = data_and_pieces.len().checked_sub(pieces_len) else {
            return Err(FormatError::InvalidParcel.into());
        };

        let pieces = decode_pieces(&data_and_pieces[data_len..])?;
        let claimed_len: u64 = pieces.iter().map(|piece| piece.data_len() as u64).sum();
        if claimed_len != data_len as u64 {
            return Err(FormatError::InvalidParcel.into());
        }
        body.truncate(data_len);
        Ok(Parcel { pieces, data: body })
    }

    /// Each piece, with its part of the data. That is empty for all but `Whole` and `Data`.
    pub fn pieces(&self) -> impl Iterator<Item = (&Piece, &[u8])> {
        let mut start = 0;
        self.pieces.iter().map(move |piece| {
            let bytes = &self.data[start..][..piece.data_len()];
            start += bytes.len();
            (piece, bytes)
        })
    }
}

fn decode_pieces(bytes: &[u8]) -> Result<Vec<Piece>, Error> {
    let mut pieces = Vec::new();
    for piece in Batch::from_bytes(bytes.to_vec()) {
        pieces.push(piece?);
        if pieces.len() > limits::PIECES {
            return Err(FormatError::InvalidParcel.into());
        }
    }
    Ok(pieces)
}
