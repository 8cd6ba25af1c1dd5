//! One large file, from its first piece to its last.

use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::FileWriter;
use hbackup_proto_core::{Sha256, wire};

use super::earlier_version::EarlierVersion;
use crate::destination::{Arrival, Destination, OutputFile};

pub(super) struct IncomingFile<D: Destination> {
    pub(super) id: u64,
    pub(super) job: D::Job,
    /// It has taken every byte of the file so far, apart from a stretch that has just been written
    /// and waits for its round.
    pub(super) hasher: Hasher,
    /// Where the pieces go, or why they are dropped. The sender cannot be told to stop, so a file
    /// that has failed stays open until its end, and the other files go on.
    output: Result<OpenOutput, WhyDropped>,
}

/// An `OutputFile` that is being written.
struct OpenOutput {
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
    /// Claims the request `id`, and opens its output file.
    pub(super) fn open(id: u64, destination: &mut D) -> Result<IncomingFile<D>, D::Error> {
        let mut job = destination.claim(id)?;
        let output = destination.open(&mut job)?;
        let mut file = IncomingFile {
            id,
            job,
            hasher: Hasher::default(),
            output: Err(WhyDropped::NotWanted),
        };
        if let Some(output) = output
            && let Err(error) = file.start_writing(output, destination)
        {
            return Err(destination.write_failed(&file.job, error));
        }
        Ok(file)
    }

    /// Hashes what the output file already has, and gets ready to write after that.
    fn start_writing(&mut self, output: OutputFile, destination: &mut D) -> io::Result<()> {
        self.hasher = destination.hash_prefix(&self.job, &output.file, output.offset)?;
        // What was asked for starts at `offset`, whatever the file turns out to hold.
        if self.hasher.size() < output.offset {
            self.output = Err(WhyDropped::BeginningLost);
            return Ok(());
        }
        let earlier_version = match output.base {
            Some(file) => Some(EarlierVersion::new(file)?),
            None => None,
        };
        let mut writer = if output.holes {
            FileWriter::sparse(output.file)
        } else {
            FileWriter::dense(output.file)
        };
        if output.uncached {
            writer = writer.uncached();
        }
        self.output = Ok(OpenOutput {
            writer: writer.starting_at(output.offset),
            largest_size: output.size,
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
        let Ok(output) = &mut self.output else {
            return Ok(());
        };
        if self.hasher.size() + bytes.len() as u64 > output.largest_size {
            return Err(wire::Error::malformed("a file is longer than it may be").into());
        }
        output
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
        let Ok(output) = &mut self.output else {
            return Ok(());
        };
        if let Some(earlier) = &mut output.earlier_version
            && let Some(range) = earlier.find(sha256)
            && self.hasher.size() + (range.end - range.start) <= output.largest_size
        {
            destination.reserve(range.end - range.start)?;
            return earlier
                .append(range, &mut self.hasher, &mut output.writer)
                .map_err(|error| destination.write_failed(&self.job, error));
        }
        self.output = Err(WhyDropped::UnknownChunk);
        Ok(())
    }

    /// Tells the destination how the file has ended. `write` must have been called since the last
    /// `add_chunk`.
    pub(super) fn deliver(self, destination: &mut D) -> Result<(), D::Error> {
        let arrival = match self.output {
            Ok(output) => match output.writer.finish() {
                Ok(file) => Arrival::File(file, self.hasher.finish()),
                Err(error) => return Err(destination.write_failed(&self.job, error)),
            },
            Err(why) => Arrival::Failed(why.to_string()),
        };
        destination.arrived(self.job, arrival)
    }
}

impl OpenOutput {
    /// Writes `bytes`, after any chunks that have been held back.
    fn write(&mut self, bytes: &[u8]) -> io::Result<()> {
        if let Some(earlier) = &mut self.earlier_version {
            earlier.write_held_back(&mut self.writer)?;
        }
        self.writer.write(bytes)
    }
}
