//! One large file, from its first piece to its last.

use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::FileWriter;
use hbackup_proto_core::{Sha256, wire};

use super::earlier_version::EarlierVersion;
use crate::destination::{Arrival, Destination, Target};

pub(super) struct IncomingFile<D: Destination> {
    pub(super) id: u64,
    pub(super) job: D::Job,
    /// It has taken every byte of the file so far, apart from a stretch that has just been written
    /// and waits for its round.
    pub(super) hasher: Hasher,
    /// Where the pieces go, or why they are dropped. The sender cannot be told to stop, so a file
    /// that has failed stays open until its end, and the other files go on.
    output: Result<OpenTarget, WhyDropped>,
}

/// A `Target` that is being written.
struct OpenTarget {
    writer: FileWriter,
    largest_size: u64,
    earlier_version: Option<EarlierVersion>,
}

/// Why the rest of a file's pieces are dropped.
#[derive(Debug, thiserror::Error)]
enum WhyDropped {
    #[error("it is not wanted")]
    NotWanted,
    #[error("its beginning is lost")]
    BeginningLost,
    #[error("a chunk is not in its earlier version")]
    UnknownChunk,
}

impl<D: Destination> IncomingFile<D> {
    /// Claims the request `id`, and opens its target.
    pub(super) fn open(id: u64, destination: &mut D) -> Result<IncomingFile<D>, D::Error> {
        let mut job = destination.claim(id)?;
        let target = destination.open(&mut job)?;
        let mut file = IncomingFile {
            id,
            job,
            hasher: Hasher::default(),
            output: Err(WhyDropped::NotWanted),
        };
        if let Some(target) = target
            && let Err(error) = file.start_writing(target, destination)
        {
            return Err(destination.write_failed(&file.job, error));
        }
        Ok(file)
    }

    /// Hashes what the target already has, and gets ready to write after that.
    fn start_writing(&mut self, target: Target, destination: &mut D) -> io::Result<()> {
        self.hasher = destination.hash_start(&self.job, &target.file, target.offset)?;
        // What was asked for starts at `offset`, whatever the file turns out to hold.
        if self.hasher.size() < target.offset {
            self.output = Err(WhyDropped::BeginningLost);
            return Ok(());
        }
        let earlier_version = match target.base {
            Some(file) => Some(EarlierVersion::new(file)?),
            None => None,
        };
        let mut writer = if target.holes {
            FileWriter::sparse(target.file)
        } else {
            FileWriter::dense(target.file)
        };
        if target.uncached {
            writer = writer.uncached();
        }
        self.output = Ok(OpenTarget {
            writer: writer.starting_at(target.offset),
            largest_size: target.size,
            earlier_version,
        });
        Ok(())
    }

    /// It is false once the file's pieces are being dropped.
    pub(super) fn is_being_written(&self) -> bool {
        self.output.is_ok()
    }

    /// Continues the file with `bytes`. The caller must hash them before the next piece.
    pub(super) fn write(&mut self, bytes: &[u8], destination: &mut D) -> Result<(), D::Error> {
        let Ok(target) = &mut self.output else {
            return Ok(());
        };
        if self.hasher.size() + bytes.len() as u64 > target.largest_size {
            return Err(wire::Error::malformed("a file is longer than it may be").into());
        }
        target
            .write(bytes)
            .map_err(|error| destination.write_failed(&self.job, error))
    }

    /// Continues the file with a chunk of its earlier version, and hashes that. If there is no such
    /// chunk, or it does not fit, the file has failed, but the channel has not.
    pub(super) fn add_chunk(
        &mut self,
        sha256: &Sha256,
        destination: &mut D,
    ) -> Result<(), D::Error> {
        let Ok(target) = &mut self.output else {
            return Ok(());
        };
        if let Some(earlier) = &mut target.earlier_version
            && let Some(range) = earlier.find(sha256)
            && self.hasher.size() + (range.end - range.start) <= target.largest_size
        {
            destination.reserve(range.end - range.start)?;
            return earlier
                .append(range, &mut self.hasher, &mut target.writer)
                .map_err(|error| destination.write_failed(&self.job, error));
        }
        self.output = Err(WhyDropped::UnknownChunk);
        Ok(())
    }

    /// Tells the destination how the file has ended. `write` must have been called since the last
    /// `add_chunk`.
    pub(super) fn deliver(self, destination: &mut D) -> Result<(), D::Error> {
        let arrival = match self.output {
            Ok(target) => match target.writer.finish() {
                Ok(file) => Arrival::File(file, self.hasher.finish()),
                Err(error) => return Err(destination.write_failed(&self.job, error)),
            },
            Err(why) => Arrival::Failed(why.to_string()),
        };
        destination.arrived(self.job, arrival)
    }
}

impl OpenTarget {
    /// Writes `bytes`, after any chunks that have been held back.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(earlier) = &mut self.earlier_version {
            earlier.write_held_back(&mut self.writer)?;
        }
        self.writer.write(bytes)
    }
}
