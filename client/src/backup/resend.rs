//! Sends the files again that changed between their hashing and their upload.
//!
//! Hashing such a file and then uploading it would only fail in the same way. So this time it is
//! hashed as it is sent, and its entry follows its content. That gets even a busy file through.

use std::collections::HashMap;
use std::fs::File;
use std::io::{self, Read, Seek};

use hbackup_os_core::{FileType, inode};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::wire::{self, Request};
use hbackup_transfer::{Sender, StreamSender};

use super::amend::Amendment;
use super::needs::ItemsByIndex;
use super::observer::BackupObserver;
use crate::Result;
use crate::cache::{ListingItem, SpooledListing, Stamp};
use crate::connect::Session;
use crate::source::{
    self, EntryOpener, KEPT_CHANGING, MOST_READS, OpenedEntry, OwnerNames, ReadCheck, Source,
    SourceFile,
};

/// Sends the entries with these indices in `listing` again, each followed by its amendment. Returns
/// the amendments, in the same order.
pub(super) fn resend_all(
    session: &mut Session,
    source: &Source,
    listing: &SpooledListing,
    lacking: &[u64],
    observer: &BackupObserver<'_>,
) -> Result<Vec<Amendment>> {
    let mut resender = Resender {
        source,
        observer,
        opener: EntryOpener::new(&source.anchor),
        owners: OwnerNames::default(),
        linked_items: HashMap::new(),
    };
    let mut items = ItemsByIndex::new(listing);
    let mut amendments = Vec::new();
    for &index in lacking {
        let offered = items.advance_to(index)?;
        let amendment = resender.resend(session, &offered)?;
        session.send(&Request::Amend(amendment.to_change().into()))?;
        amendments.push(amendment);
    }
    Ok(amendments)
}

struct Resender<'a> {
    source: &'a Source,
    observer: &'a BackupObserver<'a>,
    opener: EntryOpener,
    owners: OwnerNames,
    /// The new item of each hard-linked inode that has been sent again, by the label that it was
    /// offered with.
    linked_items: HashMap<RelPath, ListingItem>,
}

/// What ends the backup while a file is sent again. A file that cannot be read is only skipped.
#[derive(Debug, thiserror::Error)]
enum ResendError {
    #[error(transparent)]
    Connection(#[from] wire::Error),
    /// This process has run out of descriptors or memory.
    #[error(transparent)]
    Exhausted(#[from] io::Error),
}

impl Resender<'_> {
    /// Sends what is at the path of an entry that was offered, and returns the amendment for it.
    fn resend(&mut self, session: &mut Session, offered: &ListingItem) -> Result<Amendment> {
        let path = &offered.entry.path;
        if let Some(label) = &offered.entry.hardlink
            && let Some(resent) = self.linked_items.get(label)
            && source::is_name_of(self.source, path, resent)
        {
            return Ok(Amendment::Put(Box::new(resent.with_path(path))));
        }

        let sent = self.send_until_consistent(path, &session.sender());
        let mut item = match sent {
            Ok(Some(item)) => item,
            Ok(None) if path.is_root() => return Err(self.source.vanished_error()),
            Ok(None) => return Ok(Amendment::Remove(path.clone())),
            Err(ResendError::Connection(_)) => return Err(session.closing_reason()),
            Err(ResendError::Exhausted(error)) => {
                let shown = self.source.show(path);
                return Err(hbackup_os_core::Error::new("read", shown, error).into());
            }
        };
        self.owners.fill_in(&mut item.entry);
        source::report_omissions(&item.entry, self.observer)?;
        // It was not cut into chunks, so the next run should read it again.
        item.stamp = item.stamp.map(Stamp::untrusted);
        self.keep_hard_links(offered, &mut item);
        Ok(Amendment::Put(Box::new(item)))
    }

    /// Gives `item` its hard-link label, if it is still the inode that was offered and is the first
    /// of that inode's names to be sent again. The further names take the same label.
    fn keep_hard_links(&mut self, offered: &ListingItem, item: &mut ListingItem) {
        let Some(label) = &offered.entry.hardlink else {
            return;
        };
        let is_same_inode = item.inode() == offered.inode() && !item.is_skipped();
        if !is_same_inode || self.linked_items.contains_key(label) {
            return;
        }
        // With other content, it is no longer a link of the earlier names that have arrived.
        item.entry.hardlink = if item.entry.kind == offered.entry.kind {
            Some(label.clone())
        } else {
            Some(offered.entry.path.clone())
        };
        self.linked_items.insert(label.clone(), item.clone());
    }

    /// Sends the file at `path` until one read of it counts. Returns the item of what is there,
    /// which may be no file any more or be skipped, or `None` if it has vanished.
    fn send_until_consistent(
        &mut self,
        path: &RelPath,
        tx: &Sender,
    ) -> std::result::Result<Option<ListingItem>, ResendError> {
        for _ in 0..MOST_READS {
            let sent = match self.opener.open(path, FileType::RegularFile)? {
                OpenedEntry::File(opened, file) => self.send_file(opened, file, tx)?,
                OpenedEntry::Other(item) => return Ok(Some(item)),
                OpenedEntry::Vanished => return Ok(None),
            };
            match sent {
                Ok(ReadCheck::Consistent(item)) => return Ok(Some(*item)),
                Ok(ReadCheck::Rewritten) => {}
                Err(error) => return Ok(Some(source::skip_unreadable(path, error)?)),
            }
        }
        Ok(Some(ListingItem::skipped(path.clone(), KEPT_CHANGING)))
    }

    /// Sends a file once, and has the server keep it only if the read counts. The outer error is
    /// the connection's, and the inner one the file's.
    fn send_file(
        &self,
        opened: SourceFile,
        mut file: File,
        tx: &Sender,
    ) -> std::result::Result<io::Result<ReadCheck>, wire::Error> {
        let progress = |bytes| self.observer.count_uploaded(bytes);
        let mut stream = StreamSender::new(tx, &progress);
        self.observer
            .starts_upload(&opened.path, inode::size(&opened.stat));
        // Looking for holes has moved the file's position.
        let read = match file.rewind() {
            Ok(()) => stream.send((&file).take(opened.bytes_to_read()))?,
            Err(error) => Err(error),
        };
        let anchor = &self.source.anchor;
        let checked =
            read.and_then(|content| opened.check_read(anchor, &file, content, Vec::new()));
        if matches!(checked, Ok(ReadCheck::Consistent(_))) {
            stream.keep()?;
        } else {
            stream.discard()?;
        }
        Ok(checked)
    }
}
