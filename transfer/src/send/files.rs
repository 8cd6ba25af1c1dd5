//! Sends the files that the receiver has asked for.
//!
//! A small file goes into a parcel whole. Large ones stay open, and each parcel takes one stretch
//! of every one of them. So the receiver always has many files to hash side by side.

use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use hbackup_os_core::descriptors;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::{limits, show, wire};

use super::parcel_writer::{PARCEL_BYTES, ParcelWriter};
use crate::connection::Sender;
use crate::source::ContentSource;
use crate::wait::Wait;

/// Files up to this size travel in one piece, and are verified before they are written.
pub const SMALL_FILE: usize = 128 << 10;

/// How much of a parcel is set aside for each large file that is open.
const USUAL_STRETCH: usize = PARCEL_BYTES / limits::OPEN_FILES;
/// A stretch is a multiple of this, so that a file is read and written in whole blocks.
const BLOCK: usize = 4096;
/// These two keep a parcel well below the number of pieces that the receiver accepts.
const MOST_SMALL_FILES: usize = limits::PIECES / 4;
const MOST_CHUNKS_OF_A_FILE: usize = 32;
/// How long a parcel is filled from a slow disk, so that a run that is cut short has sent
/// something.
const LONGEST_FILLING: Duration = Duration::from_millis(200);

/// A file to send.
pub struct OutgoingFile<S> {
    /// The id under which the receiver has asked for it.
    pub id: u64,
    /// Its bytes, or why it could not be opened. The receiver is told of such an error.
    pub file: io::Result<S>,
    /// Where to start, since the receiver has the bytes before that.
    pub offset: u64,
    /// Where to end. A file that turns out to be shorter is abandoned.
    pub size: u64,
    /// The chunks that the receiver already has, in order, each with where it starts in this file.
    pub known: VecDeque<(u64, Chunk)>,
}

/// Fills and sends the parcels of one channel.
pub struct FileSender<'a, S> {
    parcel: ParcelWriter<'a>,
    /// The large files that have begun and not ended. Each one's `offset` moves as it is sent.
    open: Vec<OutgoingFile<S>>,
}

/// Why a file is abandoned. The text goes to the receiver.
#[derive(Debug, thiserror::Error)]
enum ReadFailure<'a> {
    #[error("{}", show::cause(.0))]
    CannotOpen(&'a io::Error),
    #[error("{}", show::cause(.0))]
    CannotRead(io::Error),
    #[error("it is cut short")]
    CutShort,
}

impl<'a, S: ContentSource> FileSender<'a, S> {
    /// `progress` is told how many bytes of content each parcel stands for.
    pub fn new(
        tx: &'a Sender,
        channel: u8,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> FileSender<'a, S> {
        FileSender {
            parcel: ParcelWriter::new(tx, channel, progress),
            open: Vec::new(),
        }
    }

    /// Sends all the files that `next` yields. It lets `next` wait only when nothing is left to
    /// send, so no file is held up for the sake of a fuller parcel.
    ///
    /// It returns at the first error of `next` or of the connection. A file that cannot be read is
    /// no error here: it is abandoned, and the receiver decides what follows from that.
    pub fn send_all<E: From<wire::Error>>(
        mut self,
        mut next: impl FnMut(Wait) -> Result<Option<OutgoingFile<S>>, E>,
    ) -> Result<(), E> {
        loop {
            self.take_new_files(&mut next)?;
            if self.is_idle() {
                return Ok(());
            }
            self.add_stretches();
            self.parcel.send()?;
        }
    }

    fn is_idle(&self) -> bool {
        self.open.is_empty() && self.parcel.is_empty()
    }

    /// Begins a parcel, by taking files from `next` while there is room. The small ones are added
    /// to the parcel, and the large ones to `open`. If the sender is still idle afterwards, no file
    /// is left.
    fn take_new_files<E>(
        &mut self,
        next: &mut impl FnMut(Wait) -> Result<Option<OutgoingFile<S>>, E>,
    ) -> Result<(), E> {
        let mut small_files = 0;
        let mut started = Instant::now();
        while self.has_room_for_any_file()
            && small_files < MOST_SMALL_FILES
            && (small_files == 0 || started.elapsed() < LONGEST_FILLING)
        {
            let file = if self.is_idle() {
                let first = next(Wait::UntilReady)?;
                // The time spent waiting for the first file does not count as filling.
                started = Instant::now();
                first
            } else {
                next(Wait::No)?
            };
            let Some(file) = file else {
                break;
            };
            if file.is_small() {
                file.add_whole_to(&mut self.parcel);
                small_files += 1;
            } else {
                self.open.push(file);
            }
        }
        Ok(())
    }

    /// Whether one more file can be taken, be it small or large.
    fn has_room_for_any_file(&self) -> bool {
        let set_aside = self.open.len() * USUAL_STRETCH;
        self.parcel.filled() + set_aside + SMALL_FILE <= PARCEL_BYTES
            && self.open.len() < descriptors::files_per_channel()
    }

    /// Fills the rest of the parcel with a stretch of each large file, and closes those that end.
    fn add_stretches(&mut self) {
        if self.open.is_empty() {
            return;
        }
        let mut stretch = (PARCEL_BYTES - self.parcel.filled()) / self.open.len();
        // Beside small files, a long stretch would be left to finish alone in its hash lane.
        if !self.parcel.is_empty() {
            stretch = stretch.min(USUAL_STRETCH);
        }
        let stretch = (stretch / BLOCK * BLOCK).max(BLOCK);
        self.open.retain_mut(|file| {
            let progress = file.add_next_to(&mut self.parcel, stretch);
            progress == SendProgress::MoreToSend
        });
    }
}

#[derive(PartialEq)]
enum SendProgress {
    MoreToSend,
    /// The file has ended, or has been abandoned.
    Done,
}

impl<S: ContentSource> OutgoingFile<S> {
    fn is_small(&self) -> bool {
        self.offset == 0 && self.size <= SMALL_FILE as u64
    }

    /// Adds a small file to the parcel, in one piece.
    fn add_whole_to(self, parcel: &mut ParcelWriter<'_>) {
        let len = self.size as usize;
        match self.read_into(parcel, len) {
            Ok(()) => parcel.add_whole(self.id, len),
            Err(failure) => parcel.add_abandonment(self.id, failure.to_string()),
        }
    }

    /// Adds what comes next in a large file: any chunks that the receiver has, and then up to
    /// `most` bytes that it lacks.
    fn add_next_to(&mut self, parcel: &mut ParcelWriter<'_>, most: usize) -> SendProgress {
        self.add_known_chunks_to(parcel);
        let unknown_until = match self.known.front() {
            Some(&(start, _)) => start,
            None => self.size,
        };
        let len = unknown_until.saturating_sub(self.offset).min(most as u64) as usize;
        if len > 0 {
            if let Err(failure) = self.read_into(parcel, len) {
                parcel.add_abandonment(self.id, failure.to_string());
                return SendProgress::Done;
            }
            parcel.add_stretch(self.id, len);
            self.offset += len as u64;
        }
        if self.offset < self.size {
            return SendProgress::MoreToSend;
        }
        parcel.add_end(self.id);
        SendProgress::Done
    }

    /// Names the chunks that come next, for as long as the receiver has them. They are not read.
    fn add_known_chunks_to(&mut self, parcel: &mut ParcelWriter<'_>) {
        for _ in 0..MOST_CHUNKS_OF_A_FILE {
            let next = self.known.pop_front_if(|(start, _)| *start == self.offset);
            let Some((_, chunk)) = next else {
                break;
            };
            parcel.add_chunk(self.id, &chunk);
            self.offset += chunk.len;
        }
    }

    /// Reads the `len` bytes at `offset` into the parcel's next bytes. It adds no piece.
    fn read_into(&self, parcel: &mut ParcelWriter<'_>, len: usize) -> Result<(), ReadFailure<'_>> {
        let source = self.file.as_ref().map_err(ReadFailure::CannotOpen)?;
        source.read_ahead(self.offset..self.offset + len as u64, self.size);
        let read = source
            .fill_at(parcel.next_bytes(len), self.offset)
            .map_err(ReadFailure::CannotRead)?;
        if read != len {
            return Err(ReadFailure::CutShort);
        }
        Ok(())
    }
}
