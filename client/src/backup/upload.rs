//! Sends the files that the server asks for.
//!
//! They are not hashed again here, nor checked in any other way. The server hashes what arrives,
//! and names each file that did not match its entry or could not be read; `resend.rs` deals with
//! those.

use std::collections::VecDeque;
use std::fs::File;
use std::io;
use std::sync::OnceLock;

use hbackup_os_core::Cursor;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::{Addition, Feature, Need};
use hbackup_transfer::{FileSender, OutgoingFile, Sender};

use super::earlier_versions::{BaseByChunks, BaseByPath, KnownChunks};
use super::needs::{NeedQueue, Needs};
use super::observer::BackupObserver;
use crate::Result;
use crate::cache::{BaseListing, ListingItem, SpooledListing};
use crate::connect::Session;
use crate::source::Source;

/// Uploads the files of one listing. Each channel has a thread that calls [`Uploader::run`].
pub(crate) struct Uploader<'a> {
    source: &'a Source,
    listing: &'a SpooledListing,
    /// The base that the server has accepted. The chunks of its files need not be sent.
    base: Option<&'a SpooledListing>,
    /// Whether an earlier version may be at another path of the base.
    may_name_other_paths: bool,
    /// It is made when it is first needed, and is `None` if that has failed.
    base_by_chunks: OnceLock<Option<BaseByChunks>>,
    observer: &'a BackupObserver<'a>,
}

impl<'a> Uploader<'a> {
    pub(crate) fn new(
        session: &Session,
        source: &'a Source,
        listing: &'a SpooledListing,
        base: Option<&'a BaseListing>,
        observer: &'a BackupObserver<'a>,
    ) -> Uploader<'a> {
        Uploader {
            source,
            listing,
            base: base.map(|base| &base.items),
            may_name_other_paths: session.has(Feature::OnePass),
            base_by_chunks: OnceLock::new(),
            observer,
        }
    }

    /// Sends the file of each need that this channel takes, until the queue closes.
    pub(crate) fn run(&self, channel: u8, queue: &NeedQueue, tx: &Sender) -> Result<()> {
        let mut needs = Needs::new(queue, self.listing);
        let mut cursor = self.source.anchor.cursor();
        let mut base = BaseByPath::of(self.base);
        let progress = |bytes| self.observer.count_uploaded(bytes);
        FileSender::new(tx, channel, &progress).send_all(|wait| {
            let Some((need, item)) = needs.next(wait)? else {
                return Ok(None);
            };
            let path = &item.entry.path;
            let size = item.entry.size();
            self.observer.starts_upload(path, size - need.offset);
            let known = match self.choose_earlier_version(&need, &item, &mut base, tx)? {
                Some(earlier) => place_known_chunks(&item, &earlier, need.offset),
                None => VecDeque::new(),
            };
            Ok(Some(OutgoingFile {
                id: need.index,
                file: open(&mut cursor, path),
                offset: need.offset,
                size,
                known,
            }))
        })
    }

    /// Returns the chunks that the upload for a need may name. If they are of a file at another
    /// path, it tells the server which.
    fn choose_earlier_version(
        &self,
        need: &Need,
        item: &ListingItem,
        base: &mut BaseByPath,
        tx: &Sender,
    ) -> Result<Option<KnownChunks>> {
        if item.chunks.is_empty() {
            return Ok(None);
        }
        if need.chunks
            && let Some(old) = base.advance_to(&item.entry.path)
        {
            let known = KnownChunks::of(old);
            if known.bytes_in(item) > 0 {
                return Ok(Some(known));
            }
        }
        let Some(other) = self.most_alike(item) else {
            return Ok(None);
        };
        let known = KnownChunks::of(&other);
        let choice = Addition::EarlierVersion {
            index: need.index,
            path: other.entry.path,
        };
        tx.send(&choice.tagged())?;
        Ok(Some(known))
    }

    /// Any failure is a `None`, since the whole file is then sent.
    fn most_alike(&self, item: &ListingItem) -> Option<ListingItem> {
        let base = self.base.filter(|_| self.may_name_other_paths)?;
        let index = self
            .base_by_chunks
            .get_or_init(|| BaseByChunks::of(base).ok());
        index.as_ref()?.most_alike(item).ok()?
    }
}

fn open(cursor: &mut Cursor, path: &RelPath) -> io::Result<File> {
    let (dir, name) = cursor.locate(path)?;
    dir.file_without_atime(name)
}

/// The chunks of `item` that are `known`, each with the offset at which it starts. Those that start
/// before `from` are left out, since the server has that part already.
fn place_known_chunks(
    item: &ListingItem,
    known: &KnownChunks,
    from: u64,
) -> VecDeque<(u64, Chunk)> {
    let mut placed = VecDeque::new();
    let mut start = 0;
    for &chunk in &item.chunks {
        if start >= from && known.contains(&chunk) {
            placed.push_back((start, chunk));
        }
        start += chunk.len;
    }
    placed
}
