//! Puts a scan of only what has changed into the last listing. The result must be what a scan of
//! everything would have given. Wherever that is not certain, there is none.

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, Validator, merge};

use crate::Result;
use crate::backup::BackupObserver;
use crate::cache::{ListingItem, SpooledListing};
use crate::source::{ScanLog, SubtreeSet, why_attributes_are_missing};

/// Writes `last` to `spliced`, with the items of `fresh` in place of all that has `changed`. The
/// `log` is told of every directory, as by a whole scan, so that a second look can follow.
///
/// It returns `None` where only a whole scan can tell:
///
/// - A changed entry is a hard link, whose other names may be anywhere.
/// - The result is no valid listing, since a directory has gone meanwhile.
/// - No file is left, and the reason decides whether the backup may be empty.
pub(super) fn splice(
    last: &SpooledListing,
    fresh: SpooledListing,
    changed: &SubtreeSet,
    log: &ScanLog,
    observer: &BackupObserver<'_>,
    mut spliced: Spool<ListingItem>,
) -> Result<Option<SpooledListing>> {
    let mut validator = Validator::default();
    let mut has_files = false;
    let mut lacks_attributes = false;
    for pair in merge(last.rewound(), fresh) {
        let item = match pair? {
            Pair::Left(old) if !changed.overlaps(&old.entry.path) => old,
            pair if has_hard_link(&pair) => return Ok(None),
            Pair::Both(_, new) | Pair::Right(new) => new,
            // It was in a part that has been scanned, and has been deleted.
            Pair::Left(_) => continue,
        };
        if validator.admit(&item.entry).is_err() {
            return Ok(None);
        }
        if item.entry.is_dir() {
            note_directory(&item, changed, log)?;
        } else {
            has_files = true;
        }
        lacks_attributes |= why_attributes_are_missing(&item.entry).is_some();
        spliced.push(&item)?;
    }
    if !has_files {
        return Ok(None);
    }
    // An earlier pass may have named that entry, but this backup is incomplete as well.
    if lacks_attributes {
        observer.count_skipped();
    }
    Ok(Some(spliced.finish()?))
}

fn has_hard_link(pair: &Pair<ListingItem, ListingItem>) -> bool {
    match pair {
        Pair::Left(item) | Pair::Right(item) => item.entry.hardlink.is_some(),
        Pair::Both(old, new) => old.entry.hardlink.is_some() || new.entry.hardlink.is_some(),
    }
}

fn note_directory(directory: &ListingItem, changed: &SubtreeSet, log: &ScanLog) -> Result<()> {
    let Some(mut stamp) = directory.stamp else {
        return Ok(());
    };
    let entry = &directory.entry;
    // A fresh stamp may be newer than what is known of the directory's contents. An untrusted one
    // has the second look list the directory again.
    if changed.overlaps(&entry.path) {
        stamp = stamp.untrusted();
    }
    Ok(log.note_directory(&entry.path, stamp, entry.meta.mtime)?)
}
