//! Sends the files that the server asks for. It verifies them, so they are not hashed again here.

use std::collections::{HashSet, VecDeque};
use std::iter::Peekable;

use crossbeam_channel::Receiver;
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::wire::{Batch, Need};
use hbackup_transfer::{FileSender, OutgoingFile, Sender};

use super::BackupObserver;
use super::needs::Needs;
use crate::Result;
use crate::cache::{BaseListing, ListingItem, SpooledListing};
use crate::source::Source;

pub(crate) struct Uploader<'a> {
    pub(crate) source: &'a Source,
    pub(crate) listing: &'a SpooledListing,
    pub(crate) base: Option<&'a BaseListing>,
    pub(crate) observer: &'a BackupObserver<'a>,
}

impl Uploader<'_> {
    pub(crate) fn run(
        &self,
        channel: u8,
        queue: &Receiver<Batch<Need>>,
        tx: &Sender,
    ) -> Result<()> {
        let (mut needs, mut cursor) =
            (Needs::new(queue, self.listing), self.source.anchor.cursor());
        let mut earlier = self
            .base
            .map_or_else(SpooledListing::empty, |known| known.items.rewound())
            .peekable();
        FileSender::new(tx, channel, &|bytes| self.observer.uploaded(bytes)).send_all(|wait| {
            let Some((need, item)) = needs.next(wait)? else {
                return Ok(None);
            };
            let (path, size) = (&item.entry.path, item.entry.size());
            self.observer.uploading(path, size - need.offset);
            let file = cursor
                .locate(path)
                .and_then(|(dir, name)| dir.file_without_atime(name));
            let known = if need.chunks {
                known_chunks(&item, need.offset, &mut earlier)
            } else {
                VecDeque::new()
            };
            Ok(Some(OutgoingFile {
                id: need.index,
                file,
                offset: need.offset,
                size,
                known,
            }))
        })
    }
}

/// The chunks of `item`, from `offset` on, that its earlier version had too.
fn known_chunks(
    item: &ListingItem,
    offset: u64,
    earlier: &mut Peekable<SpooledListing>,
) -> VecDeque<(u64, Chunk)> {
    while earlier
        .next_if(|old| {
            old.as_ref()
                .is_ok_and(|old| old.entry.path < item.entry.path)
        })
        .is_some()
    {}
    let old = earlier
        .peek()
        .and_then(|old| old.as_ref().ok())
        .filter(|old| old.entry.path == item.entry.path);
    let had: HashSet<_> = old
        .iter()
        .flat_map(|old| &old.chunks)
        .map(|chunk| chunk.sha256)
        .collect();
    let placed = item.chunks.iter().scan(0, |end, &chunk| {
        Some((std::mem::replace(end, *end + chunk.len), chunk))
    });
    placed
        .filter(|(start, chunk)| *start >= offset && had.contains(&chunk.sha256))
        .collect()
}
