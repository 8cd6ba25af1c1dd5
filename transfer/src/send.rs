//! Reads files into parcels.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read};
use std::time::{Duration, Instant};

use crate::{CompressionPolicy, Sender};
use hbackup_hash::Hasher;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::{self, Parcel, Piece};
use hbackup_proto_core::{Content, limits, show};

use super::{ContentSource, PARCEL, SMALL_FILE, Wait};
use hbackup_os_core::{descriptors, is_zero};

const STRETCH: usize = PARCEL / limits::OPEN_FILES;
/// Room behind the content for the pieces.
const SLACK: usize = 32 << 10;
/// How long a parcel is filled from a slow disk, so that a run that is cut short has sent something.
const PATIENCE: Duration = Duration::from_millis(200);

/// A file to send, from `offset` up to `size`.
pub struct OutgoingFile<S> {
    pub id: u64,
    pub file: io::Result<S>,
    pub offset: u64,
    pub size: u64,
    /// The chunks that the receiver already has, in order, each with where it starts in this file.
    pub known: VecDeque<(u64, Chunk)>,
}

/// Fills and sends the parcels of one channel.
pub struct FileSender<'a, S> {
    tx: &'a Sender,
    channel: u8,
    compression: CompressionPolicy,
    progress: &'a (dyn Fn(u64) + Sync),
    open: Vec<OutgoingFile<S>>,
    pieces: Vec<Piece>,
    data: Vec<u8>,
    /// Bytes of `data` that are filled.
    len: usize,
    /// Bytes of content that the pieces stand for.
    covered: u64,
}

impl<'a, S: ContentSource> FileSender<'a, S> {
    /// `progress` hears of the bytes of content that each parcel stands for.
    pub fn new(
        tx: &'a Sender,
        channel: u8,
        progress: &'a (dyn Fn(u64) + Sync),
    ) -> FileSender<'a, S> {
        let (open, pieces, data) = Default::default();
        FileSender {
            tx,
            channel,
            compression: tx.compression_policy(),
            progress,
            open,
            pieces,
            data,
            len: 0,
            covered: 0,
        }
    }

    /// Sends all the files that `next` yields. It returns at the first error of `next`.
    pub fn send_all<E: From<wire::Error>>(
        mut self,
        mut next: impl FnMut(Wait) -> Result<Option<OutgoingFile<S>>, E>,
    ) -> Result<(), E> {
        loop {
            let mut small = 0;
            let mut started = Instant::now();
            while self.len + SMALL_FILE + self.open.len() * STRETCH <= PARCEL
                && self.open.len() < descriptors::files_per_channel()
                && small < limits::PIECES / 4
                && (small == 0 || started.elapsed() < PATIENCE)
            {
                let idle = self.open.is_empty() && self.pieces.is_empty();
                let outgoing = next(if idle { Wait::UntilReady } else { Wait::No })?;
                if idle {
                    started = Instant::now();
                }
                match outgoing {
                    Some(file) if file.offset == 0 && file.size <= SMALL_FILE as u64 => {
                        self.add_whole(file);
                        small += 1;
                    }
                    Some(file) => self.open.push(file),
                    None if idle => return Ok(()),
                    None => break,
                }
            }
            // Beside small files, a long stretch would be left to finish alone in its lane.
            let sharers = if small > 0 {
                limits::OPEN_FILES
            } else {
                self.open.len().max(1)
            };
            let stretch =
                (PARCEL / sharers).min((PARCEL - self.len) / self.open.len().max(1)) & !4095;
            let mut open = std::mem::take(&mut self.open);
            open.retain_mut(|file| self.add_stretch(file, stretch.max(4096)));
            self.open = open;
            self.send()?;
        }
    }

    /// The next `len` bytes of the parcel.
    fn space(&mut self, len: usize) -> &mut [u8] {
        if self.data.is_empty() {
            self.data = vec![0; PARCEL + SLACK];
        }
        if self.data.len() < self.len + len {
            self.data.resize(self.len + len, 0);
        }
        &mut self.data[self.len..self.len + len]
    }

    /// Reads the file's next `len` bytes into the parcel, or says why it cannot.
    fn read(&mut self, from: &OutgoingFile<S>, len: usize) -> Result<(), Piece> {
        let abandon = |reason| Piece::Abandon {
            id: from.id,
            reason,
        };
        let file = from
            .file
            .as_ref()
            .map_err(|error| abandon(show::cause(error)))?;
        file.read_ahead(from.offset..from.offset + len as u64, from.size);
        match file.fill_at(self.space(len), from.offset) {
            Ok(read) if read == len => Ok(()),
            Ok(_) => Err(abandon("it is cut short".to_owned())),
            Err(error) => Err(abandon(show::cause(&error))),
        }
    }

    fn add_whole(&mut self, file: OutgoingFile<S>) {
        let piece = self.read(&file, file.size as usize).map(|()| {
            self.len += file.size as usize;
            self.covered += file.size;
            Piece::Whole {
                id: file.id,
                len: file.size as u32,
            }
        });
        self.pieces.push(piece.unwrap_or_else(|abandon| abandon));
    }

    /// Packs up to `most` bytes of a large file, and says whether more are left.
    fn add_stretch(&mut self, file: &mut OutgoingFile<S>, most: usize) -> bool {
        let id = file.id;
        for _ in 0..32 {
            let Some((_, chunk)) = file.known.pop_front_if(|known| known.0 == file.offset) else {
                break;
            };
            self.pieces.push(Piece::Chunk {
                id,
                sha256: chunk.sha256,
            });
            file.offset += chunk.len;
            self.covered += chunk.len;
        }
        let end = file.known.front().map_or(file.size, |known| known.0);
        let len = end.saturating_sub(file.offset).min(most as u64) as usize;
        if len > 0 {
            if let Err(abandon) = self.read(file, len) {
                self.pieces.push(abandon);
                return false;
            }
            self.carry(id, len);
            file.offset += len as u64;
        }
        if file.offset >= file.size {
            self.pieces.push(Piece::End { id });
        }
        file.offset < file.size
    }

    /// Adds the piece for `len` bytes that were just read into the parcel.
    fn carry(&mut self, id: u64, len: usize) {
        self.covered += len as u64;
        if is_zero(self.space(len)) {
            self.pieces.push(Piece::Zeros {
                id,
                len: len as u32,
            });
        } else {
            self.pieces.push(Piece::Data {
                id,
                len: len as u32,
            });
            self.len += len;
        }
    }

    fn send(&mut self) -> Result<(), wire::Error> {
        let len = std::mem::take(&mut self.len);
        // A buffer that is mostly empty stays here for the next parcel.
        let mut data = if len < PARCEL / 8 {
            self.data[..len].to_vec()
        } else {
            std::mem::take(&mut self.data)
        };
        data.truncate(len);
        let frame = Parcel::encode(self.channel, std::mem::take(&mut self.pieces), data);
        (self.progress)(std::mem::take(&mut self.covered));
        self.tx.send_parcel(frame, &mut self.compression)
    }
}

/// Content that is hashed as it is sent, since it can be read only once.
pub struct StreamSender<'a> {
    sender: FileSender<'a, File>,
    hasher: Hasher,
    has_zero_block: bool,
}

impl<'a> StreamSender<'a> {
    pub fn new(tx: &'a Sender, progress: &'a (dyn Fn(u64) + Sync)) -> StreamSender<'a> {
        StreamSender {
            sender: FileSender::new(tx, Parcel::STREAM, progress),
            hasher: Hasher::default(),
            has_zero_block: false,
        }
    }

    /// Whether what was sent has a block of zeros, which a file would hold as a hole.
    #[doc(hidden)]
    pub fn has_zero_block(&self) -> bool {
        self.has_zero_block
    }

    /// Sends all of `input`, and returns its content. The inner error is one of reading it.
    pub fn send(&mut self, mut input: impl Read) -> Result<io::Result<Content>, wire::Error> {
        loop {
            let (buffer, mut len) = (self.sender.space(PARCEL), 0);
            while len < PARCEL {
                match input.read(&mut buffer[len..]) {
                    Ok(0) => break,
                    Ok(read) => len += read,
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Ok(Err(error)),
                }
            }
            self.hasher.update(&buffer[..len]);
            self.has_zero_block =
                self.has_zero_block || buffer[..len].chunks_exact(4096).any(is_zero);
            self.sender.carry(0, len);
            self.sender.send()?;
            if len < PARCEL {
                return Ok(Ok(self.hasher.clone().finish()));
            }
        }
    }

    /// Has the receiver keep what was sent, or drop it.
    pub fn finish(mut self, keep: bool) -> Result<(), wire::Error> {
        let abandon = Piece::Abandon {
            id: 0,
            reason: String::new(),
        };
        self.sender
            .pieces
            .push(if keep { Piece::End { id: 0 } } else { abandon });
        self.sender.send()
    }
}
