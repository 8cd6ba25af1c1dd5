//! The eager uploads of one thread that reads.

use std::collections::HashMap;
use std::fs::File;
use std::os::unix::fs::FileExt;

use hbackup_os_core::digest::HashedStretch;
use hbackup_os_core::inode;
use hbackup_proto_core::chunk::{self, Chunk};
use hbackup_proto_core::wire::{self, EagerFile, SourceVersion};
use hbackup_transfer::{EagerSender, SMALL_FILE};

use super::{EagerTerms, EagerUploads};
use crate::backup::earlier_versions::{BaseByPath, KnownChunks};
use crate::cache::ListingItem;
use crate::source::{ReadFollower, SourceFile};

/// How many bytes of a changed chunk are read at a time.
const READ_SIZE: u64 = 256 << 10;

pub(super) struct EagerFollower<'a> {
    uploads: &'a EagerUploads<'a>,
    /// The number of its channel, until that is opened. It is `None` if nothing more is to be sent.
    unopened: Option<u8>,
    channel: Option<EagerChannel<'a>>,
}

struct EagerChannel<'a> {
    uploads: &'a EagerUploads<'a>,
    terms: &'a EagerTerms,
    sender: EagerSender<'a>,
    base: BaseByPath,
    /// The files that are being read and sent, by their keys.
    files: HashMap<usize, FollowedFile>,
}

enum FollowedFile {
    /// A small file is held until its read is known to count.
    Small(EagerFile, Vec<u8>),
    /// A large file of which every byte is sent, under this id.
    Large(u64),
    Changed(ChangedFile),
}

/// A large file with an earlier version. Each chunk is sent or named once it has ended.
struct ChangedFile {
    id: u64,
    known: KnownChunks,
    /// How many of its chunks have been dealt with, and where the next one starts.
    chunks_done: usize,
    offset: u64,
    /// Whether a changed part could not be read a second time.
    has_failed: bool,
}

impl<'a> EagerFollower<'a> {
    pub(super) fn new(uploads: &'a EagerUploads<'a>, channel: Option<u8>) -> EagerFollower<'a> {
        EagerFollower {
            uploads,
            unopened: channel,
            channel: None,
        }
    }

    /// Waits until the backup has begun, when it is first called.
    fn open_channel(&mut self) {
        if let Some(number) = self.unopened.take()
            && let Some(terms) = self.uploads.terms.wait()
        {
            self.channel = Some(EagerChannel {
                uploads: self.uploads,
                terms,
                sender: EagerSender::new(&terms.tx, number),
                base: BaseByPath::of(terms.base.as_ref()),
                files: HashMap::new(),
            });
        }
    }

    /// Runs `send` if the channel is open, and closes the channel for good if that fails.
    fn try_to(&mut self, send: impl FnOnce(&mut EagerChannel<'a>) -> Result<(), wire::Error>) {
        if let Some(channel) = &mut self.channel
            && send(channel).is_err()
        {
            self.channel = None;
        }
    }
}

impl ReadFollower for EagerFollower<'_> {
    fn take_stretch(&mut self, key: usize, opened: &SourceFile, stretch: HashedStretch<'_>) {
        // A file whose hashing goes on from a checkpoint is resumed when the server asks for it.
        let is_start = stretch.offset == 0;
        let mtime = inode::mtime(&opened.stat);
        if is_start && self.uploads.is_written_since_last_backup(mtime) {
            self.open_channel();
            self.try_to(|channel| channel.begin(key, opened));
        }
        self.try_to(|channel| channel.add(key, &stretch));
    }

    fn end_file(&mut self, key: usize, file: &File, item: Option<&ListingItem>) {
        self.try_to(|channel| channel.end(key, file, item));
    }

    fn end_batch(&mut self) {
        self.try_to(|channel| channel.sender.flush());
    }
}

impl EagerChannel<'_> {
    /// Starts to follow a file, if that is to be sent.
    fn begin(&mut self, key: usize, opened: &SourceFile) -> Result<(), wire::Error> {
        let Some(size) = opened.known_size() else {
            return Ok(());
        };
        let is_small = size <= SMALL_FILE as u64;
        let known = self.chunks_of_earlier_version(opened, size);
        let is_wanted = if is_small {
            self.terms.takes_small_files
        } else {
            known.is_some() || self.terms.tx.has_bypass()
        };
        if !is_wanted {
            return Ok(());
        }

        let id = self.uploads.next_id();
        let announced = EagerFile {
            id,
            version: SourceVersion {
                path: opened.path.clone(),
                size,
                mtime: inode::mtime(&opened.stat),
            },
            chunks: known.is_some(),
        };
        if !is_small && !self.sender.begin(&announced)? {
            return Ok(());
        }
        let followed = match known {
            Some(known) => FollowedFile::Changed(ChangedFile::new(id, known)),
            None if is_small => FollowedFile::Small(announced, Vec::with_capacity(size as usize)),
            None => FollowedFile::Large(id),
        };
        self.uploads.observer.trace_upload(&opened.path, size);
        self.files.insert(key, followed);
        Ok(())
    }

    fn chunks_of_earlier_version(&mut self, opened: &SourceFile, size: u64) -> Option<KnownChunks> {
        if size < chunk::SMALLEST_FILE {
            return None;
        }
        let earlier = self.base.advance_to(&opened.path)?;
        (!earlier.chunks.is_empty()).then(|| KnownChunks::of(earlier))
    }

    fn add(&mut self, key: usize, stretch: &HashedStretch<'_>) -> Result<(), wire::Error> {
        match self.files.get_mut(&key) {
            Some(FollowedFile::Small(_, held)) => held.extend_from_slice(stretch.bytes),
            Some(FollowedFile::Large(id)) => self.sender.add_bytes(*id, stretch.bytes)?,
            Some(FollowedFile::Changed(changed)) => {
                changed.add_chunks(&mut self.sender, stretch.file, stretch.chunks)?;
            }
            None => {}
        }
        Ok(())
    }

    fn end(
        &mut self,
        key: usize,
        file: &File,
        item: Option<&ListingItem>,
    ) -> Result<(), wire::Error> {
        let sender = &mut self.sender;
        let content = item.and_then(|item| item.entry.content());
        match (self.files.remove(&key), item.zip(content)) {
            (None, _) | (Some(FollowedFile::Small(..)), None) => Ok(()),
            (Some(FollowedFile::Small(announced, held)), Some((_, &content))) => {
                sender.add_whole(&announced, &held, content)
            }
            (Some(FollowedFile::Large(id)), Some((_, &content))) => sender.end(id, content),
            (Some(FollowedFile::Large(id)), None) => sender.abandon(id),
            (Some(FollowedFile::Changed(changed)), None) => sender.abandon(changed.id),
            (Some(FollowedFile::Changed(mut changed)), Some((item, _))) => {
                changed.add_chunks(sender, file, &item.chunks)?;
                changed.add_bytes_up_to(sender, file, item.entry.size())?;
                if changed.has_failed {
                    sender.abandon(changed.id)
                } else {
                    sender.end_unhashed(changed.id)
                }
            }
        }
    }
}

impl ChangedFile {
    fn new(id: u64, known: KnownChunks) -> ChangedFile {
        ChangedFile {
            id,
            known,
            chunks_done: 0,
            offset: 0,
            has_failed: false,
        }
    }

    /// Names or sends those of the file's `chunks` that have ended since the last call.
    fn add_chunks(
        &mut self,
        sender: &mut EagerSender<'_>,
        file: &File,
        chunks: &[Chunk],
    ) -> Result<(), wire::Error> {
        for chunk in &chunks[self.chunks_done..] {
            let end = self.offset + chunk.len;
            if self.known.contains(chunk) {
                sender.add_chunk(self.id, chunk)?;
            } else {
                self.add_bytes_up_to(sender, file, end)?;
            }
            self.offset = end;
        }
        self.chunks_done = chunks.len();
        Ok(())
    }

    /// Sends the bytes from `offset` up to `end`. A chunk can be too large to hold until it has
    /// ended, so they are read again, from the page cache. The server hashes what it gets.
    fn add_bytes_up_to(
        &mut self,
        sender: &mut EagerSender<'_>,
        file: &File,
        end: u64,
    ) -> Result<(), wire::Error> {
        let mut buffer = vec![0; (end - self.offset).min(READ_SIZE) as usize];
        while self.offset < end && !self.has_failed {
            let bytes = &mut buffer[..(end - self.offset).min(READ_SIZE) as usize];
            self.has_failed = file.read_exact_at(bytes, self.offset).is_err();
            if !self.has_failed {
                sender.add_bytes(self.id, bytes)?;
                self.offset += bytes.len() as u64;
            }
        }
        Ok(())
    }
}
