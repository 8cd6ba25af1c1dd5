//! One large file, from its first piece to its last.

use std::io;

use hbackup_hash::Hasher;
use hbackup_os_core::FileWriter;
use hbackup_proto_core::{Sha256, wire};

use crate::destination::{Arrival, Destination, OutputFile};
use crate::earlier_version::EarlierVersion;

pub(super) struct IncomingFile<D: Destination> {
    pub(super) id: u64,
    pub(super) job: D::Job,
    /// Where the pieces go, or why they are dropped. The sender cannot be told to stop, so a file
    /// that has failed stays open until its end, and the other files go on.
    output: Result<OpenOutput, WhyDropped>,
}

/// An `OutputFile` that is being written.
struct OpenOutput {
    writer: FileWriter,
    /// It has taken every byte of the file so far, apart from a stretch that has just been written
    /// and waits for its round. It is `None` if the sender hashes the file.
    hasher: Option<Hasher>,
    /// How many bytes the file has so far.
    size: u64,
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
    #[error("its sender has not given its digests")]
    NoDigests,
}

impl<D: Destination> IncomingFile<D> {
    /// Claims the request `id`, and opens its output file.
    pub(super) fn open(id: u64, destination: &mut D) -> Result<IncomingFile<D>, D::Error> {
        let mut job = destination.claim(id)?;
        let output = destination.open(&mut job)?;
        let mut file = IncomingFile {
            id,
            job,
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
        let hasher = destination.hash_prefix(&self.job, &output.file, output.offset)?;
        // What was asked for starts at `offset`, whatever the file turns out to hold.
        if hasher.size() < output.offset {
            self.output = Err(WhyDropped::BeginningLost);
            return Ok(());
        }
        let earlier_version = match output.base {
            Some(file) => Some(EarlierVersion::new(file)?),
            None => destination.take_earlier_version(),
        };
        // The sender has hashed only what it sends, and not what is on this disk already.
        let is_all_sent = output.offset == 0 && earlier_version.is_none();
        let needs_hashing = !is_all_sent || !destination.is_hashed_by_sender(&self.job);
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
            hasher: needs_hashing.then_some(hasher),
            size: output.offset,
            largest_size: output.size,
            earlier_version,
        });
        Ok(())
    }

    /// The hasher that must take each stretch. It is `None` if the sender hashes the file, or its
    /// pieces are being dropped.
    pub(super) fn hasher(&mut self) -> Option<&mut Hasher> {
        self.output.as_mut().ok()?.hasher.as_mut()
    }

    /// Continues the file with `bytes`. The caller must hash them before the next piece.
    pub(super) fn write(&mut self, bytes: &[u8], destination: &mut D) -> Result<(), D::Error> {
        let Ok(output) = &mut self.output else {
            return Ok(());
        };
        output.size += bytes.len() as u64;
        if output.size > output.largest_size {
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
            && let Some(hasher) = &mut output.hasher
            && let Some(range) = earlier.find(sha256)
            && output.size + (range.end - range.start) <= output.largest_size
        {
            destination.reserve(range.end - range.start)?;
            output.size += range.end - range.start;
            return earlier
                .append(range, hasher, &mut output.writer)
                .map_err(|error| destination.write_failed(&self.job, error));
        }
        self.output = Err(WhyDropped::UnknownChunk);
        Ok(())
    }

    /// Tells the destination how the file has ended. `write` must have been called since the last
    /// `add_chunk`.
    pub(super) fn deliver(self, destination: &mut D) -> Result<(), D::Error> {
        let given = destination.take_digests(self.id);
        let output = match self.output {
            Ok(output) => output,
            Err(why) => return destination.arrived(self.job, Arrival::Failed(why.to_string())),
        };
        let file = match output.writer.finish() {
            Ok(file) => file,
            Err(error) => return Err(destination.write_failed(&self.job, error)),
        };
        let content = match output.hasher {
            Some(hasher) => Some(hasher.finish()),
            None => given.filter(|given| given.size == output.size),
        };
        let arrival = match content {
            Some(content) => Arrival::File(file, content),
            None => Arrival::Failed(WhyDropped::NoDigests.to_string()),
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
