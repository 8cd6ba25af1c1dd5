//! Writes parcels into files, and hashes every byte on the way.

use std::fs::File;
use std::io;

use hbackup_hash::{Hasher, Round};
use hbackup_proto_core::wire::{self, Frame, Parcel, Piece};
use hbackup_proto_core::{Content, Sha256, limits};

use super::base::Base;
use hbackup_os_core::FileWriter;
use hbackup_os_core::digest::read_range;

/// The longest run that a piece may stand for.
static ZEROS: [u8; 1 << 20] = [0; 1 << 20];

/// Where the pieces of a large file go.
pub struct Target {
    pub file: File,
    /// Bytes that the file already has.
    pub offset: u64,
    /// Bytes that it may have in the end.
    pub size: u64,
    pub holes: bool,
    /// Whether the file leaves the page cache as it reaches the disk.
    pub uncached: bool,
    /// The file whose chunks the sender may name.
    pub base: Option<File>,
}

pub enum Arrival<'a> {
    /// A small file, which has not been written.
    Bytes(&'a [u8], Content),
    /// A `Target`'s file, and what is now in it.
    File(File, Content),
    /// The sender gave up, or sent what cannot be the file.
    Failed(String),
    /// The parcels ended in the middle of the file.
    Interrupted,
}

/// Decides where content goes, and whether it is what was asked for.
pub trait Destination {
    type Job;
    type Error: From<wire::Error>;

    /// The request that `id` answers. It is an error if there is none.
    fn claim(&mut self, id: u64) -> Result<Self::Job, Self::Error>;

    /// Makes the file for content that comes in several pieces. With `None` they are dropped.
    fn open(&mut self, job: &mut Self::Job) -> Result<Option<Target>, Self::Error>;

    /// Hashes the `len` bytes that an interrupted run has left in `file`, or as many as it has.
    #[doc(hidden)]
    fn hash_start(&mut self, _job: &Self::Job, file: &File, len: u64) -> io::Result<Hasher> {
        let mut hasher = Hasher::default();
        read_range(file, 0..len, |bytes| hasher.update(bytes))?;
        Ok(hasher)
    }

    /// Called before that many bytes are written.
    fn reserve(&mut self, _bytes: u64) -> Result<(), Self::Error> {
        Ok(())
    }

    fn write_failed(&mut self, job: &Self::Job, error: io::Error) -> Self::Error;

    fn arrived(&mut self, job: Self::Job, arrival: Arrival<'_>) -> Result<(), Self::Error>;
}

struct Writing {
    output: FileWriter,
    size: u64,
    base: Option<Base>,
}

struct Open<J> {
    id: u64,
    job: J,
    hasher: Hasher,
    /// Or why the rest of the file is dropped.
    writing: Result<Writing, &'static str>,
}

/// Pieces whose bytes are hashed together: no two are of one file.
#[derive(Default)]
struct HashBatch<'a> {
    whole: Vec<(u64, Hasher, &'a [u8])>,
    stretches: Vec<(u64, &'a [u8])>,
    ended: Vec<u64>,
}

/// Unpacks the parcels of one channel.
pub struct FileReceiver<D: Destination> {
    destination: D,
    open: Vec<Open<D::Job>>,
}

impl<D: Destination> FileReceiver<D> {
    pub fn new(destination: D) -> FileReceiver<D> {
        FileReceiver {
            destination,
            open: Vec::new(),
        }
    }

    pub fn receive(&mut self, frame: Frame) -> Result<(), D::Error> {
        let parcel = Parcel::decode(frame)?;
        let mut batch = HashBatch::default();
        for (piece, bytes) in parcel.pieces() {
            let id = piece.id();
            let written = batch.stretches.iter().any(|stretch| stretch.0 == id);
            if batch.ended.contains(&id) || (written && !matches!(piece, Piece::End { .. })) {
                self.land(std::mem::take(&mut batch))?;
            }
            match piece {
                Piece::Whole { .. } => batch.whole.push((id, Hasher::default(), bytes)),
                Piece::Data { .. } => batch.stretches.push((id, bytes)),
                Piece::Zeros { len, .. } => {
                    let too_long = || wire::Error::malformed("a run of zeros is over 1 MiB");
                    batch
                        .stretches
                        .push((id, ZEROS.get(..*len as usize).ok_or_else(too_long)?));
                }
                Piece::Chunk { sha256, .. } => self.take_chunk(id, sha256)?,
                Piece::End { .. } => batch.ended.push(id),
                Piece::Abandon { reason, .. } => {
                    let job = match self.open.iter().position(|file| file.id == id) {
                        Some(at) => self.open.swap_remove(at).job,
                        None => self.destination.claim(id)?,
                    };
                    self.destination
                        .arrived(job, Arrival::Failed(reason.clone()))?;
                }
            }
        }
        self.land(batch)
    }

    /// Reports the files that are still open as interrupted.
    pub fn finish(mut self) -> Result<D, D::Error> {
        for file in self.open {
            self.destination.arrived(file.job, Arrival::Interrupted)?;
        }
        Ok(self.destination)
    }

    /// The place in `open` of a large file, which its first piece opens.
    fn find(&mut self, id: u64) -> Result<usize, D::Error> {
        if let Some(at) = self.open.iter().position(|file| file.id == id) {
            return Ok(at);
        }
        if self.open.len() == limits::OPEN_FILES {
            return Err(wire::Error::malformed("more than 16 files are open on a channel").into());
        }
        let mut job = self.destination.claim(id)?;
        let target = self.destination.open(&mut job)?;
        let mut hasher = Hasher::default();
        let resume = |Target {
                          file,
                          offset,
                          size,
                          holes,
                          uncached,
                          base,
                      }| {
            hasher = self.destination.hash_start(&job, &file, offset)?;
            // What was asked for starts at `offset`, whatever the file turns out to hold.
            if hasher.size() < offset {
                return Ok(Err("its beginning is lost"));
            }
            let base = base.map(Base::new).transpose()?;
            let output = FileWriter::new(file, offset, holes).uncached(uncached);
            Ok(Ok(Writing { output, size, base }))
        };
        let writing = target.map_or(Ok(Err("it is not wanted")), resume);
        let writing = writing.map_err(|error| self.destination.write_failed(&job, error))?;
        self.open.push(Open {
            id,
            job,
            hasher,
            writing,
        });
        Ok(self.open.len() - 1)
    }

    fn take_chunk(&mut self, id: u64, sha256: &Sha256) -> Result<(), D::Error> {
        let at = self.find(id)?;
        let file = &mut self.open[at];
        let Ok(Writing { output, size, base }) = &mut file.writing else {
            return Ok(());
        };
        match base
            .as_mut()
            .and_then(|base| Some((base.find(sha256)?, base)))
        {
            Some((range, base)) if file.hasher.size() + (range.end - range.start) <= *size => {
                self.destination.reserve(range.end - range.start)?;
                let taken = base.take(range, &mut file.hasher, output);
                taken.map_err(|error| self.destination.write_failed(&file.job, error))?;
            }
            _ => file.writing = Err("a chunk is not in its earlier version"),
        }
        Ok(())
    }

    fn land(&mut self, mut batch: HashBatch<'_>) -> Result<(), D::Error> {
        let whole = batch.whole.iter().map(|file| file.2.len());
        let bytes: usize = whole
            .chain(batch.stretches.iter().map(|stretch| stretch.1.len()))
            .sum();
        self.destination.reserve(bytes as u64)?;
        for &(id, bytes) in &batch.stretches {
            let at = self.find(id)?;
            self.write(at, bytes)?;
        }
        let large = self
            .open
            .iter_mut()
            .filter(|file| file.writing.is_ok())
            .filter_map(|file| {
                let stretch = batch
                    .stretches
                    .iter()
                    .find(|stretch| stretch.0 == file.id)?;
                Some((&mut file.hasher, stretch.1))
            });
        let mut round = Round::default();
        let small = batch.whole.iter_mut().map(|file| (&mut file.1, file.2));
        small
            .chain(large)
            .for_each(|(hasher, bytes)| round.add(hasher, bytes));
        round.run();
        for (id, hasher, bytes) in batch.whole {
            let job = self.destination.claim(id)?;
            self.destination
                .arrived(job, Arrival::Bytes(bytes, hasher.finish()))?;
        }
        batch.ended.into_iter().try_for_each(|id| self.end(id))
    }

    fn write(&mut self, at: usize, bytes: &[u8]) -> Result<(), D::Error> {
        let file = &mut self.open[at];
        let Ok(Writing { output, size, base }) = &mut file.writing else {
            return Ok(());
        };
        if file.hasher.size() + bytes.len() as u64 > *size {
            return Err(wire::Error::malformed("a file is longer than it may be").into());
        }
        let flushed = base.as_mut().map_or(Ok(()), |base| base.flush(output));
        let written = flushed.and_then(|()| output.write(bytes));
        written.map_err(|error| self.destination.write_failed(&file.job, error))
    }

    fn end(&mut self, id: u64) -> Result<(), D::Error> {
        let at = self.find(id)?;
        self.write(at, &[])?;
        let Open {
            job,
            hasher,
            writing,
            ..
        } = self.open.swap_remove(at);
        let arrival = match writing.map(|writing| writing.output.finish()) {
            Ok(Ok(file)) => Arrival::File(file, hasher.finish()),
            Ok(Err(error)) => return Err(self.destination.write_failed(&job, error)),
            Err(why) => Arrival::Failed(why.to_owned()),
        };
        self.destination.arrived(job, arrival)
    }
}
