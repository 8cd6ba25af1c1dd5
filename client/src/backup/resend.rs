//! Settles the files that changed between their hashing and their upload. Each is read once more,
//! and hashed as it is sent, so that even a busy file gets through.

use std::collections::HashMap;
use std::io::{self, Read, Seek};

use hbackup_os_core::{Context, FileType, inode};
use hbackup_proto_core::listing::{Change, Placed};
use hbackup_proto_core::wire::{self, Request};
use hbackup_proto_core::{Entry, Kind, RelPath};
use hbackup_transfer::{Sender, StreamSender};

use super::BackupObserver;
use crate::cache::{ListingItem, SpooledListing};
use crate::connect::Session;
use crate::error::spooled;
use crate::source::{
    self, ATTEMPTS, EntryOpener, KEPT_CHANGING, OpenedEntry, OwnerNames, ReadCheck, Source,
};
use crate::{Error, Result};

/// The last word on an entry of a listing.
pub(crate) enum Amendment {
    Put(Box<ListingItem>),
    Remove(RelPath),
}

impl Placed for Amendment {
    fn path(&self) -> &RelPath {
        match self {
            Amendment::Put(item) => &item.entry.path,
            Amendment::Remove(path) => path,
        }
    }
}

struct Retry<'a> {
    source: &'a Source,
    observer: &'a BackupObserver<'a>,
    opener: EntryOpener,
    owners: OwnerNames,
    /// What each hard-linked inode has turned out to be, by the first name that was offered for it.
    groups: HashMap<RelPath, ListingItem>,
}

/// Sends an amendment for each of the entries with these indices, and returns them.
pub(super) fn amend_all(
    session: &mut Session,
    source: &Source,
    listing: &SpooledListing,
    lacking: &[u64],
    observer: &BackupObserver<'_>,
) -> Result<Vec<Amendment>> {
    let opener = EntryOpener::new(&source.anchor);
    let mut retry = Retry {
        source,
        observer,
        opener,
        owners: OwnerNames::default(),
        groups: HashMap::new(),
    };
    let mut items = spooled(listing.rewound()).zip(0..);
    let mut amendments = Vec::new();
    for &index in lacking {
        let found = items.find(|(item, at)| *at == index || item.is_err());
        let (offered, _) = found.ok_or_else(Error::out_of_turn)?;
        let amendment = retry.settle(session, offered?)?;
        let change = match &amendment {
            Amendment::Put(item) => Change::Put(item.entry.clone()),
            Amendment::Remove(path) => Change::Remove(path.clone()),
        };
        session.send(&Request::Amend(change.into()))?;
        amendments.push(amendment);
    }
    Ok(amendments)
}

impl Retry<'_> {
    fn settle(&mut self, session: &mut Session, offered: ListingItem) -> Result<Amendment> {
        let path = &offered.entry.path;
        let first = offered
            .entry
            .hardlink
            .as_ref()
            .and_then(|group| self.groups.get(group));
        if let Some(first) = first
            && source::is_name_of(self.source, path, first)
        {
            let entry = Entry {
                path: path.clone(),
                ..first.entry.clone()
            };
            return Ok(Amendment::Put(
                ListingItem {
                    entry,
                    ..first.clone()
                }
                .into(),
            ));
        }
        let is_first_of_group = first.is_none();
        let resent = self.resend(path, &session.sender());
        let found = resent.map_err(|error| session.last_word(error))?;
        let Some(mut item) = found.doing("read", self.source.show(path))? else {
            if path.is_root() {
                return Err(Error::Failed(format!(
                    "{} has vanished",
                    self.source.show(path)
                )));
            }
            return Ok(Amendment::Remove(path.clone()));
        };
        self.owners.name(&mut item.entry);
        source::report(&item.entry, self.observer)?;
        // It was not cut into chunks, so the next run should read it again.
        item.stamp = item.stamp.map(|stamp| stamp.untrusted());
        let inode = |item: &ListingItem| item.stamp.map(|stamp| stamp.inode);
        if let Some(group) = &offered.entry.hardlink
            && is_first_of_group
            && inode(&item) == inode(&offered)
            && !matches!(item.entry.kind, Kind::Skipped { .. })
        {
            item.entry.hardlink = Some(path.clone());
            self.groups.insert(group.clone(), item.clone());
        }
        Ok(Amendment::Put(item.into()))
    }

    /// What is at `path` now, with its content sent; `None` if it has vanished. The inner error is
    /// one of this machine's that ends the backup.
    fn resend(
        &mut self,
        path: &RelPath,
        tx: &Sender,
    ) -> std::result::Result<io::Result<Option<ListingItem>>, wire::Error> {
        let progress = |bytes| self.observer.uploaded(bytes);
        for _ in 0..ATTEMPTS {
            let (opened, mut file) = match self.opener.open(path, FileType::RegularFile) {
                Ok(OpenedEntry::File(opened, file)) => (opened, file),
                Ok(OpenedEntry::Other(item)) => return Ok(Ok(Some(item))),
                Ok(OpenedEntry::Vanished) => return Ok(Ok(None)),
                Err(error) => return Ok(Err(error)),
            };
            let mut stream = StreamSender::new(tx, &progress);
            self.observer.uploading(path, inode::size(&opened.stat));
            // Looking for holes has moved the file's position.
            let read = match file.rewind() {
                Ok(()) => stream.send((&file).take(opened.extent()))?,
                Err(error) => Err(error),
            };
            let anchor = &self.source.anchor;
            let verdict = read.and_then(|content| opened.judge(anchor, &file, content, Vec::new()));
            stream.finish(matches!(verdict, Ok(ReadCheck::Consistent(_))))?;
            match verdict {
                Ok(ReadCheck::Consistent(item)) => return Ok(Ok(Some(*item))),
                Ok(ReadCheck::Rewritten) => {}
                Err(error) => return Ok(source::skipped(path, error).map(Some)),
            }
        }
        Ok(Ok(Some(ListingItem::unstamped(Entry::skipped(
            path.clone(),
            KEPT_CHANGING,
        )))))
    }
}
