//! A backup of a path from its start to its end: all that comes before the offer, and after it.

use hbackup_proto_core::wire::{Advice, Base};
use hbackup_proto_core::{Record, Status};

use super::eager::EagerUploads;
use super::list::FinishedListing;
use super::observer::{BackupObserver, IfUnreadable};
use super::offer::Offer;
use super::path::PathBackup;
use super::reconnect::connect_with_retries;
use super::summary;
use super::surroundings::{self, SourceMounts};
use crate::Result;
use crate::cache::StatCache;
use crate::connect::{Connector, Session};
use crate::job_lock::JobLock;
use crate::source::{NewFollower, Reading, ScanLog};

impl PathBackup<'_> {
    /// Makes the backup, keeps its listing in the cache for the next one, and prints the summary.
    pub(crate) fn run(
        mut self,
        connector: &Connector,
        if_unreadable: IfUnreadable,
    ) -> Result<Status> {
        let lock = self.lock(connector)?;
        let mut cache = self.open_cache(connector);

        // The scan must wait for the connection, which tells whether the store is inside the
        // source.
        let session = connect_with_retries(connector)?;
        self.filter.leave_out_own(session.local_store_identity());
        let observer = BackupObserver::of_source(self.options, &self.source, if_unreadable);
        observer.note_store(&session);

        let eager = EagerUploads::new(&session, &cache, &observer);
        let reading = Reading {
            trust: self.options.trust(),
            cuts_chunks: session.gains_from_chunks(),
            followers: eager.as_ref().map(|eager| eager as &dyn NewFollower),
        };

        let log = ScanLog::start();
        let sent =
            self.list_while_sending(&mut cache, reading, &log, &observer, |listing, cache| {
                let second_look = self.second_look(&log, cache);
                let mut offer =
                    Offer::new(&self, connector, &lock, listing, second_look, &observer);
                offer.eager = eager.as_ref();
                let record = offer.send_with_retries(session, cache.base());
                if let Some(eager) = &eager {
                    eager.give_up();
                }
                Ok((record?, offer))
            });
        // A disk that has gone is worth a warning whether or not the backup was refused for it.
        let mounts = SourceMounts::compare_with_last(&self.source, &log, &cache);
        let (record, offer) = sent?;

        mounts.remember(&cache);
        self.remember_backup(connector, &record, offer, &mut cache)?;
        Ok(observer.finish().print(&record, self.options.output))
    }

    /// Commits a listing that is already finished, and keeps it in `cache`, which must have started
    /// it.
    ///
    /// This is for `watch`, which must see the whole listing to know whether there is anything to
    /// send. A lost connection is the caller's to try again.
    pub(crate) fn commit_finished(
        &self,
        connector: &Connector,
        session: Session,
        lock: &JobLock,
        listing: FinishedListing,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<Record> {
        let mounts = SourceMounts::compare_with_last(&self.source, &listing.log, cache);
        let second_look = self.second_look(&listing.log, cache);
        let mut offer = Offer::new(self, connector, lock, listing.items, second_look, observer);
        let record = match offer.send(session, cache.base()) {
            Err(error) if error.advice() == Advice::SendEverything => {
                offer.send(connector.connect()?, None)?
            }
            sent => sent?,
        };
        self.options.note_rehash_done();
        mounts.remember(cache);
        self.remember_backup(connector, &record, offer, cache)?;
        Ok(record)
    }

    /// Makes the listing that was committed the base for the next run.
    fn remember_backup(
        &self,
        connector: &Connector,
        record: &Record,
        offer: Offer<'_>,
        cache: &mut StatCache,
    ) -> Result<()> {
        // The scan wrote its listing into the cache, but one that was changed afterwards is
        // elsewhere.
        let listing = if offer.has_changed_listing {
            cache.copy_in(&offer.listing)?
        } else {
            offer.listing
        };
        if self.options.output.verbose {
            summary::print_changes(&self.source, cache.last(), &listing)?;
        }
        cache.save(Some(Base::from(record)), listing);
        if !self.is_name_given {
            surroundings::compare_source_of_name(self, connector);
        }
        Ok(())
    }
}
