//! Writes the parcels of one channel into files, and hashes every byte on the way.
//!
//! A parcel holds many small files, and one stretch each of several large ones. Hashing those side
//! by side is much faster than one after another, so the pieces are gathered in a batch, which is
//! written and then hashed in one round. Mostly a parcel is one batch.

mod incoming_file;

use std::mem;

use hbackup_hash::{Hasher, Round};
use hbackup_proto_core::wire::{self, Frame, Parcel, Piece};
use hbackup_proto_core::{Content, limits};

use self::incoming_file::IncomingFile;
use crate::destination::{Arrival, Destination};

/// The bytes of a `Piece::Zeros`. No piece may stand for more.
static ZEROS: [u8; 1 << 20] = [0; 1 << 20];

/// Takes the parcels of one channel, and gives their content to a destination.
pub struct FileReceiver<D: Destination> {
    destination: D,
    /// The large files that have begun and not ended, in no order.
    open: Vec<IncomingFile<D>>,
}

/// Pieces that are hashed in one round. A hasher can be in a round only once, so a batch has at
/// most one stretch of each file.
#[derive(Default)]
struct PieceBatch<'a> {
    small_files: Vec<SmallFile<'a>>,
    stretches: Vec<Stretch<'a>>,
    /// The ids of the large files that end with this batch.
    ended: Vec<u64>,
}

/// A file that has come in one piece.
struct SmallFile<'a> {
    id: u64,
    bytes: &'a [u8],
    /// The digests that a sender in this process has given. With those, `hasher` is not used.
    given: Option<Content>,
    hasher: Hasher,
}

/// The next bytes of a large file.
struct Stretch<'a> {
    id: u64,
    bytes: &'a [u8],
}

impl PieceBatch<'_> {
    /// Whether this batch must be completed before `piece` is handled, to keep its file in order.
    fn must_precede(&self, piece: &Piece) -> bool {
        let id = piece.id();
        let is_end = matches!(piece, Piece::End { .. });
        let has_stretch = self.stretches.iter().any(|stretch| stretch.id == id);
        self.ended.contains(&id) || (has_stretch && !is_end)
    }

    fn total_bytes(&self) -> u64 {
        let small: usize = self.small_files.iter().map(|file| file.bytes.len()).sum();
        let large: usize = self
            .stretches
            .iter()
            .map(|stretch| stretch.bytes.len())
            .sum();
        (small + large) as u64
    }
}

impl<D: Destination> FileReceiver<D> {
    pub fn new(destination: D) -> FileReceiver<D> {
        FileReceiver {
            destination,
            open: Vec::new(),
        }
    }

    /// Handles one parcel. When it returns, the destination has heard of every file that ends in
    /// it. After an error only `finish` may be called.
    pub fn receive(&mut self, frame: Frame) -> Result<(), D::Error> {
        let parcel = Parcel::decode(frame)?;
        let mut batch = PieceBatch::default();
        for (piece, bytes) in parcel.pieces() {
            if batch.must_precede(piece) {
                self.complete(mem::take(&mut batch))?;
            }
            let id = piece.id();
            match piece {
                Piece::Whole { .. } => {
                    let given = self.destination.take_digests(id);
                    batch.small_files.push(SmallFile {
                        id,
                        bytes,
                        given: given.filter(|given| given.size == bytes.len() as u64),
                        hasher: Hasher::default(),
                    });
                }
                Piece::Data { .. } => batch.stretches.push(Stretch { id, bytes }),
                Piece::Zeros { len, .. } => {
                    let bytes = zeros(*len)?;
                    batch.stretches.push(Stretch { id, bytes });
                }
                Piece::Chunk { sha256, .. } => {
                    let index = self.find_or_open(id)?;
                    self.open[index].add_chunk(sha256, &mut self.destination)?;
                }
                Piece::End { .. } => batch.ended.push(id),
                Piece::Abandon { reason, .. } => self.abandon(id, reason)?,
            }
        }
        self.complete(batch)
    }

    /// Reports the files that are still open as interrupted, and gives the destination back.
    pub fn finish(mut self) -> Result<D, D::Error> {
        for file in self.open {
            self.destination.arrived(file.job, Arrival::Interrupted)?;
        }
        Ok(self.destination)
    }

    /// Writes a batch, hashes it, and tells the destination of the files that are complete.
    fn complete(&mut self, mut batch: PieceBatch<'_>) -> Result<(), D::Error> {
        self.destination.reserve(batch.total_bytes())?;
        for stretch in &batch.stretches {
            let index = self.find_or_open(stretch.id)?;
            self.open[index].write(stretch.bytes, &mut self.destination)?;
        }
        self.hash(&mut batch);
        for file in batch.small_files {
            let job = self.destination.claim(file.id)?;
            let content = file.given.unwrap_or_else(|| file.hasher.finish());
            let arrival = Arrival::Bytes(file.bytes, content);
            self.destination.arrived(job, arrival)?;
        }
        for id in batch.ended {
            self.end(id)?;
        }
        Ok(())
    }

    /// Hashes all the bytes of a batch side by side.
    fn hash(&mut self, batch: &mut PieceBatch<'_>) {
        let mut round = Round::default();
        for file in &mut batch.small_files {
            if file.given.is_none() {
                round.add(&mut file.hasher, file.bytes);
            }
        }
        for file in &mut self.open {
            if let Some(stretch) = batch.stretches.iter().find(|stretch| stretch.id == file.id)
                && let Some(hasher) = file.hasher()
            {
                round.add(hasher, stretch.bytes);
            }
        }
        round.run();
    }

    /// Closes a large file, and hands it to the destination.
    fn end(&mut self, id: u64) -> Result<(), D::Error> {
        let index = self.find_or_open(id)?;
        // Writing nothing still writes the chunks that were held back.
        self.open[index].write(&[], &mut self.destination)?;
        self.open.swap_remove(index).deliver(&mut self.destination)
    }

    /// Tells the destination that the sender has given up on a file, which may not have begun.
    fn abandon(&mut self, id: u64, reason: &str) -> Result<(), D::Error> {
        let job = match self.find(id) {
            Some(index) => self.open.swap_remove(index).job,
            None => self.destination.claim(id)?,
        };
        self.destination
            .arrived(job, Arrival::Failed(reason.to_owned()))
    }

    /// The index of a large file in `open`.
    fn find(&self, id: u64) -> Option<usize> {
        self.open.iter().position(|file| file.id == id)
    }

    /// As `find`. No piece announces a file, so whichever comes first opens it.
    fn find_or_open(&mut self, id: u64) -> Result<usize, D::Error> {
        if let Some(index) = self.find(id) {
            return Ok(index);
        }
        if self.open.len() == limits::OPEN_FILES {
            return Err(wire::Error::malformed("more than 16 files are open on a channel").into());
        }
        let file = IncomingFile::open(id, &mut self.destination)?;
        self.open.push(file);
        Ok(self.open.len() - 1)
    }
}

fn zeros(len: u32) -> Result<&'static [u8], wire::Error> {
    ZEROS
        .get(..len as usize)
        .ok_or_else(|| wire::Error::malformed("a run of zeros is over 1 MiB"))
}
