//! Sends the files that the server asks for.
//!
//! They are not hashed again here, nor checked in any other way. The server hashes what arrives,
//! and names each file that did not match its entry or could not be read; `resend.rs` deals with
//! those.

use std::collections::{HashSet, VecDeque};
use std::fs::File;
use std::io;
use std::iter::Peekable;

use hbackup_os_core::Cursor;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::Need;
use hbackup_transfer::{FileSender, OutgoingFile, Sender};

use super::needs::{NeedQueue, Needs};
use super::observer::BackupObserver;
use crate::Result;
use crate::cache::{BaseListing, ListingItem, SpooledListing};
use crate::source::Source;

/// Uploads the files of one listing. Each channel has a thread that calls [`Uploader::run`].
pub(crate) struct Uploader<'a> {
    pub(crate) source: &'a Source,
    pub(crate) listing: &'a SpooledListing,
    /// The base that the server has accepted. The chunks of its files need not be sent.
    pub(crate) base: Option<&'a BaseListing>,
    pub(crate) observer: &'a BackupObserver<'a>,
}

impl Uploader<'_> {
    /// Sends the file of each need that this channel takes, until the queue closes.
    pub(crate) fn run(&self, channel: u8, queue: &NeedQueue, tx: &Sender) -> Result<()> {
        let mut needs = Needs::new(queue, self.listing);
        let mut cursor = self.source.anchor.cursor();
        let mut base = BaseChunks::of(self.base);
        let progress = |bytes| self.observer.count_uploaded(bytes);
        FileSender::new(tx, channel, &progress).send_all(|wait| {
            let Some((need, item)) = needs.next(wait)? else {
                return Ok(None);
            };
            Ok(Some(self.outgoing_file(
                &need,
                &item,
                &mut cursor,
                &mut base,
            )))
        })
    }

    /// Opens the file for a need, and says which parts of it the server has already.
    fn outgoing_file(
        &self,
        need: &Need,
        item: &ListingItem,
        cursor: &mut Cursor,
        base: &mut BaseChunks,
    ) -> OutgoingFile<File> {
        let path = &item.entry.path;
        let size = item.entry.size();
        self.observer.starts_upload(path, size - need.offset);
        let file = open(cursor, path);
        let known = if need.chunks {
            base.unchanged_chunks(item, need.offset)
        } else {
            VecDeque::new()
        };
        OutgoingFile {
            id: need.index,
            file,
            offset: need.offset,
            size,
            known,
        }
    }
}

fn open(cursor: &mut Cursor, path: &RelPath) -> io::Result<File> {
    let (dir, name) = cursor.locate(path)?;
    dir.file_without_atime(name)
}

/// Finds the chunks that files had in the base. They must be asked for in the order of a listing.
struct BaseChunks {
    items: Peekable<SpooledListing>,
}

impl BaseChunks {
    fn of(base: Option<&BaseListing>) -> BaseChunks {
        let items = match base {
            Some(base) => base.items.rewound(),
            None => SpooledListing::empty(),
        };
        BaseChunks {
            items: items.peekable(),
        }
    }

    /// The chunks of `item` that its version in the base has too, each with the offset at which it
    /// starts. Those that start before `from` are left out, since the server has that part already.
    fn unchanged_chunks(&mut self, item: &ListingItem, from: u64) -> VecDeque<(u64, Chunk)> {
        let mut unchanged = VecDeque::new();
        let Some(old) = self.advance_to(&item.entry.path) else {
            return unchanged;
        };
        let old_digests: HashSet<_> = old.chunks.iter().map(|chunk| chunk.sha256).collect();
        let mut start = 0;
        for &chunk in &item.chunks {
            if start >= from && old_digests.contains(&chunk.sha256) {
                unchanged.push_back((start, chunk));
            }
            start += chunk.len;
        }
        unchanged
    }

    /// The base's item at `path`. It is `None` too if the base cannot be read, since that only
    /// means that the whole file is sent.
    fn advance_to(&mut self, path: &RelPath) -> Option<&ListingItem> {
        while let Some(Ok(old)) = self.items.peek()
            && old.entry.path < *path
        {
            self.items.next();
        }
        match self.items.peek() {
            Some(Ok(old)) if old.entry.path == *path => Some(old),
            _ => None,
        }
    }
}
