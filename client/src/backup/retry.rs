//! Settles the files that changed between their hashing and their upload. Each is read once more,
//! and hashed as it is sent, so that even a busy file gets through.

use std::io::{Read, Seek};

use hbackup_os::transfer::Stream;
use hbackup_os::{FileType, node};
use hbackup_proto::listing::Change;
use hbackup_proto::wire::{self, Request, Sender};
use hbackup_proto::{Entry, Kind, RelPath, show};

use super::Observer;
use crate::cache::Items;
use crate::connect::Connection;
use crate::error::spooled;
use crate::source::{
    ATTEMPTS, Examined, Examiner, KEPT_CHANGING, Listener, Owners, Source, Verdict,
};
use crate::{Error, Result};

/// Sends an amendment for each of the entries with these indices, and returns them.
pub(crate) fn amend_all(
    connection: &mut Connection,
    source: &Source,
    listing: &Items,
    lacking: &[u64],
    observer: &Observer<'_>,
) -> Result<Vec<Change>> {
    let (mut items, mut amendments) = (spooled(listing.rewound()).zip(0..), Vec::new());
    let (mut examiner, mut owners, tx) =
        (Examiner::new(&source.anchor), Owners::default(), connection.sender());
    for &index in lacking {
        let found = items.find(|(item, at)| *at == index || item.is_err());
        let offered = found.ok_or_else(Error::out_of_turn)?.0?.entry;
        let resent = resend(&mut examiner, &offered.path, &tx, observer);
        let change = match resent.map_err(|error| connection.last_word(error))? {
            Some(mut entry) => {
                owners.name(&mut entry);
                match &entry.kind {
                    Kind::Skipped { reason } => observer.skipped(&entry.path, reason)?,
                    _ => entry.hardlink = offered.hardlink,
                }
                Change::Put(entry)
            }
            None if offered.path.is_root() => {
                return Err(Error::Failed(format!("{} has vanished", source.show(&offered.path))));
            }
            None => Change::Remove(offered.path),
        };
        connection.send(&Request::Amend(change.clone().into()))?;
        amendments.push(change);
    }
    Ok(amendments)
}

/// What is at `path` now, with its content sent; `None` if it has vanished.
fn resend(
    examiner: &mut Examiner,
    path: &RelPath,
    tx: &Sender,
    observer: &Observer<'_>,
) -> std::result::Result<Option<Entry>, wire::Error> {
    let progress = |bytes| observer.uploaded(bytes);
    for _ in 0..ATTEMPTS {
        let (opened, mut file) = match examiner.open(path, FileType::RegularFile) {
            Examined::File(opened, file) => (opened, file),
            Examined::Other(item) => return Ok(Some(item.entry)),
            Examined::Vanished => return Ok(None),
        };
        let (mut stream, size) = (Stream::new(tx, &progress), node::size(&opened.stat));
        observer.uploading(path, size);
        // Looking for holes has moved the file's position.
        let read = match file.rewind() {
            Ok(()) => stream.send((&file).take(size))?,
            Err(error) => Err(error),
        };
        let verdict = read.and_then(|content| opened.judge(&file, content, Vec::new()));
        stream.finish(matches!(verdict, Ok(Verdict::Consistent(_))))?;
        match verdict {
            Ok(Verdict::Consistent(item)) => return Ok(Some(item.entry)),
            Ok(Verdict::Rewritten) => {}
            Err(error) => return Ok(Some(Entry::skipped(path.clone(), show::cause(&error)))),
        }
    }
    Ok(Some(Entry::skipped(path.clone(), KEPT_CHANGING)))
}
