//! Has the source of a backup listed, either while the listing is being sent or beforehand.

use std::thread;

use hbackup_os_core::{Spool, pipeline};
use hbackup_terminal as terminal;

use super::observer::BackupObserver;
use super::path::PathBackup;
use crate::cache::{CachedHashes, ListingItem, SpooledListing, StatCache};
use crate::error::BackupError;
use crate::source::{self, ListingTotals, Reading, Scan, ScanLog, SourceFilter};
use crate::{Error, Result};

/// A listing that is complete, with the log of its scan.
pub(crate) struct FinishedListing {
    pub(crate) items: SpooledListing,
    pub(crate) log: ScanLog,
}

impl PathBackup<'_> {
    /// Lists the source into `cache` on other threads, while `send` works through the growing
    /// listing on this one. If either fails, the other is stopped, and the error is the one that
    /// came first.
    pub(crate) fn list_while_sending<T>(
        &self,
        cache: &mut StatCache,
        reading: Reading<'_>,
        log: &ScanLog,
        observer: &BackupObserver<'_>,
        send: impl FnOnce(SpooledListing, &StatCache) -> Result<T>,
    ) -> Result<T> {
        let spool = cache.start_listing()?;
        let listing = spool.reader();
        let cached = cache.hashes();
        let sent = thread::scope(|scope| {
            // If the listing fails, its spool is dropped unfinished, and that stops `send`.
            let lister =
                scope.spawn(|| self.list(&self.filter, cached, reading, log, observer, spool));
            let sent = send(listing, cache);
            if sent.is_err() {
                observer.cancel_listing();
            }
            match pipeline::join(lister) {
                Ok(()) => sent,
                Err(Error::Interrupted) if sent.is_err() => sent,
                Err(error) => Err(error),
            }
        })?;
        self.options.note_rehash_done();
        Ok(sent)
    }

    /// Lists the source into `cache`, with `filter` in place of the backup's own.
    pub(crate) fn list_completely(
        &self,
        filter: &SourceFilter,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<FinishedListing> {
        let log = ScanLog::start();
        let spool = cache.start_listing()?;
        let items = spool.reader();
        let reading = Reading::with(self.options.trust());
        self.list(filter, cache.hashes(), reading, &log, observer, spool)?;
        Ok(FinishedListing { items, log })
    }

    /// Writes the listing to `spool`. That is finished only if the listing is fit to be committed.
    fn list(
        &self,
        filter: &SourceFilter,
        cached: CachedHashes,
        reading: Reading<'_>,
        log: &ScanLog,
        observer: &BackupObserver<'_>,
        mut spool: Spool<ListingItem>,
    ) -> Result<()> {
        let quiet = self.options.output.quiet;
        let scan = Scan::new(&self.source, filter, quiet)?.with_log(log);
        let mut totals = source::list(&self.source, scan, cached, reading, observer, &mut spool)?;

        let mut notes = log.notes();
        notes.vanished_from.append(&mut totals.vanished_from);
        observer.set_mounts_left_out(notes.mounts_left_out);

        let has_files = totals.non_directories > 0 || notes.has_old_files;
        if totals.has_excluded && !has_files && !self.options.allow_empty {
            return Err(BackupError::EverythingExcluded.into());
        }
        if !quiet {
            suggest_ignoring_inodes(&totals);
        }
        spool.finish()?;
        Ok(())
    }
}

/// Prints a note if most files were read again and had not changed.
fn suggest_ignoring_inodes(totals: &ListingTotals) {
    let in_vain = totals.read_in_vain;
    if in_vain > 1 && 2 * in_vain > totals.non_directories {
        terminal::warn(format_args!(
            "note: {in_vain} files were read again only because their inodes or ctimes had shifted \
             or are not kept; if that happens on every run, --ignore-inode saves the time"
        ));
    }
}
