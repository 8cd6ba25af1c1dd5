//! `--legacy`: a backup to the original's server.
//!
//! The source is listed as for any backup, but the entries are then stored one by one. That server
//! has no commit and keeps no metadata, and it merges them into whatever has the same NAME.
//! `connection.rs` speaks its protocol, and `put.rs` stores one entry.

mod connection;
mod put;

use crate::source::Reading;
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Counts, Entry, RelPath, Status, show};
use hbackup_terminal as terminal;
use serde_json::Map;

use self::connection::LegacyConnection;
use self::put::{EntryPutter, PutOutcome};
use crate::Result;
use crate::backup::{
    Amendment, BackupObserver, BackupSummary, IfUnreadable, PathBackup, SourceMounts, amend,
};
use crate::cache::{SpooledListing, StatCache};
use crate::connect::Connector;
use crate::error::BackupError;
use crate::source::{ListingObserver, ScanLog, SecondLook};

/// Makes the backup, keeps its hashes in the cache for the next one, and prints the summary.
pub(crate) fn back_up(
    mut backup: PathBackup<'_>,
    connector: &Connector,
    if_unreadable: IfUnreadable,
) -> Result<Status> {
    let _lock = backup.lock(connector)?;
    let mut cache = backup.open_cache(connector);
    backup.filter.leave_out_own(None);
    let observer = BackupObserver::of_source(backup.options, &backup.source, if_unreadable);
    let mut upload = LegacyUpload {
        backup: &backup,
        observer: &observer,
        connection: LegacyConnection::log_in(connector)?,
        stored: Counts::default(),
    };

    let log = ScanLog::start();
    let reading = Reading::with(backup.options.trust());
    let listing =
        backup.list_while_sending(&mut cache, reading, &log, &observer, |listing, cache| {
            upload.run(&listing, &backup.second_look(&log, cache))?;
            Ok(listing)
        })?;
    let mounts = SourceMounts::compare_with_last(&backup.source, &log, &cache);

    // A source that has lost all its files has most likely lost its disk. The original's server
    // keeps no records, so only the cache knows whether there were any.
    let stored = upload.stored;
    let is_empty = stored.files == 0 && !log.notes().has_old_files && !observer.has_skipped();
    if is_empty && !backup.options.allow_empty && has_files(&cache) {
        let path = backup.source.show(&RelPath::root());
        return Err(BackupError::SourceEmptied { path }.into());
    }

    mounts.remember(&cache);
    cache.save(None, listing);
    let summary = observer.finish();
    print_summary(&backup, &stored, &summary);
    Ok(summary.status())
}

fn has_files(cache: &StatCache) -> bool {
    let mut items = cache.hashes().flatten();
    items.any(|item| item.entry.content().is_some())
}

/// Stores the entries of a listing one by one.
struct LegacyUpload<'a> {
    backup: &'a PathBackup<'a>,
    observer: &'a BackupObserver<'a>,
    connection: LegacyConnection<'a>,
    stored: Counts,
}

impl LegacyUpload<'_> {
    /// Stores a listing, and then what a second look finds it to have missed.
    fn run(&mut self, listing: &SpooledListing, second_look: &SecondLook<'_>) -> Result<()> {
        let entries = listing.rewound().map(|item| Ok(item?.entry));
        let vanished = self.put_all(entries)?;

        let mut removals = Vec::new();
        for path in vanished {
            second_look.scan_log.note_vanished(&path);
            removals.push(Amendment::Remove(path));
        }
        let stored = amend(listing, removals)?.listing;
        if let Some(revised) = second_look.revise(&stored, self.observer)? {
            self.put_all(new_entries(stored, revised))?;
        }

        self.backup.source.check_still_there()?;
        self.connection.finish()
    }

    /// Stores entries, and returns the paths of those that had vanished before they could be.
    fn put_all(&mut self, entries: impl Iterator<Item = Result<Entry>>) -> Result<Vec<RelPath>> {
        let mut putter = EntryPutter::new(&mut self.connection, self.backup, self.observer);
        let mut vanished = Vec::new();
        for entry in entries {
            let entry = entry?;
            match putter.put(&entry)? {
                PutOutcome::Stored => {
                    if self.backup.options.output.verbose {
                        terminal::say(self.backup.source.show(&entry.path));
                    }
                    self.stored.add(&entry);
                }
                // It is counted, so that the summary can say what was left out.
                PutOutcome::LeftOut => self.stored.add(&entry),
                PutOutcome::Vanished => vanished.push(entry.path),
                PutOutcome::Failed(why) => self.observer.skipped(&entry.path, &why.to_string())?,
            }
        }
        Ok(vanished)
    }
}

/// The entries of `revised` that `stored` lacks, or has with another type or content.
fn new_entries(
    stored: SpooledListing,
    revised: SpooledListing,
) -> impl Iterator<Item = Result<Entry>> {
    merge(stored, revised).filter_map(|pair| match pair {
        Ok(Pair::Both(old, new)) if old.entry.kind.same_as(&new.entry.kind) => None,
        Ok(Pair::Both(_, new) | Pair::Right(new)) => Some(Ok(new.entry)),
        Ok(Pair::Left(_)) => None,
        Err(error) => Some(Err(error.into())),
    })
}

fn print_summary(backup: &PathBackup<'_>, stored: &Counts, summary: &BackupSummary) {
    let output = backup.options.output;
    if stored.specials > 0 && !output.quiet {
        terminal::warn(format_args!(
            "note: {} FIFOs and devices were left out; the original's server cannot store them",
            stored.specials
        ));
    }
    if output.json {
        let mut object = Map::new();
        object.insert("files".to_owned(), stored.files.into());
        object.insert("bytes".to_owned(), stored.bytes.into());
        object.insert("uploaded_bytes".to_owned(), summary.uploaded.into());
        object.insert("skipped".to_owned(), summary.skipped.into());
        let tree = [b"data/", backup.name.path().as_bytes()].concat();
        show::put_bytes(&mut object, "tree", &tree);
        terminal::say(terminal::json(&object.into()));
    } else if summary.needs_line(output) {
        let files = show::files(stored.files, stored.bytes);
        let omissions = summary.omissions();
        let sent = show::size(summary.uploaded);
        let elapsed = show::duration(summary.elapsed);
        terminal::say(format_args!(
            "backup merged: {files}{omissions}, {sent} sent, {elapsed}, in data/{}",
            backup.name
        ));
    }
}
