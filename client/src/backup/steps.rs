//! A backup in separate steps, for a caller that must see the whole listing before it knows whether
//! there is anything to send.

use hbackup_proto_core::Record;
use hbackup_proto_core::wire::Advice;

use super::offer::Offer;
use super::surroundings::Mounts;
use super::{BackupObserver, BackupOptions, PathBackup};
use crate::Result;
use crate::cache::{SpooledListing, StatCache};
use crate::connect::{Connector, Session};
use crate::job_lock::JobLock;
use crate::source::ScanLog;

impl BackupOptions {
    /// The options for a job's later runs, since every file needs reading again only once.
    pub(crate) fn without_rehash(&self) -> BackupOptions {
        BackupOptions {
            rehash: false,
            hash_cache: None,
            ..self.clone()
        }
    }
}

/// A finished listing, and what its scan noted.
pub(crate) struct FinishedListing {
    pub(crate) items: SpooledListing,
    pub(crate) survey: ScanLog,
}

impl PathBackup<'_> {
    /// Commits a listing, the one that `cache` last started, and keeps it there. A lost connection
    /// is the caller's to try again.
    pub(crate) fn commit(
        &self,
        (connector, session): (&Connector, Session),
        lock: &JobLock,
        FinishedListing { items, survey }: FinishedListing,
        cache: &mut StatCache,
        observer: &BackupObserver<'_>,
    ) -> Result<Record> {
        let mounts = Mounts::compare(&self.source, &survey, cache);
        let second_look = self.second_look(&survey, cache);
        let mut offer = Offer::new(
            self,
            (connector, lock.runner()),
            second_look,
            items,
            observer,
        );
        let record = match offer.send(session, cache.last.as_ref()) {
            Err(error) if error.advice() == Advice::SendEverything => {
                offer.send(connector.connect()?, None)?
            }
            sent => sent?,
        };
        if let Some(file) = &self.options.hash_cache {
            super::hash_cache::note_rehash_done(file);
        }
        mounts.remember(cache);
        self.keep(connector, &record, offer, cache, observer)?;
        Ok(record)
    }
}
