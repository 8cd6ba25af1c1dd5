//! Takes a listing to its commit. [`Offer::send_once`] has the steps of the protocol in order.
//!
//! They may have to be taken more than once: after a lost connection, or because the listing has
//! changed in a way that the server cannot be told of. The server keeps what was uploaded, so
//! little but the listing is sent again.

use hbackup_proto_core::wire::{Addition, Advice, Commit, Feature, Purpose, RunId};
use hbackup_proto_core::{Record, Sha256};

use super::amend::{self, Amendment};
use super::eager::EagerUploads;
use super::observer::BackupObserver;
use super::path::PathBackup;
use super::reconnect::with_retries;
use super::resend::resend_all;
use super::session::{self, Exchanged};
use super::upload::Uploader;
use crate::Result;
use crate::cache::{BaseListing, SpooledListing};
use crate::connect::{Connector, Session};
use crate::job_lock::JobLock;
use crate::source::SecondLook;

/// How often the second look may revise a listing. Once is enough for files that move only once.
const MOST_REVISIONS: usize = 3;

/// A listing on its way to a store, over as many connections as that takes.
pub(super) struct Offer<'a> {
    backup: &'a PathBackup<'a>,
    connector: &'a Connector,
    runner: RunId,
    second_look: SecondLook<'a>,
    observer: &'a BackupObserver<'a>,
    /// They are started as soon as the backup has begun.
    pub(super) eager: Option<&'a EagerUploads<'a>>,
    /// The listing with all amendments and revisions so far.
    pub(super) listing: SpooledListing,
    /// Whether `listing` is another one than the offer began with.
    pub(super) has_changed_listing: bool,
    /// How often the second look has revised it.
    revisions: usize,
}

enum OfferOutcome {
    Committed(Box<Record>),
    /// The listing has changed, and must be offered again from its start.
    StartOver,
}

/// What amending has done to the listing.
#[derive(Clone, Copy, PartialEq)]
enum AmendOutcome {
    Unchanged,
    /// The server has been told of every change. The listing's manifest has this digest.
    Amended(Sha256),
    /// Entries that were not amended have had their hard links changed as well, and the protocol
    /// has no way to say so.
    AmendedAndRelabelled,
}

impl<'a> Offer<'a> {
    /// An offer of `listing`, which may still be growing.
    pub(super) fn new(
        backup: &'a PathBackup<'a>,
        connector: &'a Connector,
        lock: &JobLock,
        listing: SpooledListing,
        second_look: SecondLook<'a>,
        observer: &'a BackupObserver<'a>,
    ) -> Offer<'a> {
        Offer {
            backup,
            connector,
            runner: lock.runner(),
            second_look,
            observer,
            eager: None,
            listing,
            has_changed_listing: false,
            revisions: 0,
        }
    }

    /// As [`send`](Offer::send), but goes on over a new connection if this one is lost, and without
    /// the base if the server cannot use that after all.
    pub(super) fn send_with_retries(
        &mut self,
        session: Session,
        mut base: Option<&BaseListing>,
    ) -> Result<Record> {
        let mut unused_session = Some(session);
        with_retries(self.connector, |advice| {
            if advice == Some(Advice::SendEverything) {
                base = None;
            }
            let session = match unused_session.take() {
                Some(session) => session,
                None => self.connector.connect()?,
            };
            self.send(session, base)
        })
    }

    /// Offers the listing until it is committed. After an error, it may be called again.
    pub(super) fn send(
        &mut self,
        mut session: Session,
        base: Option<&BaseListing>,
    ) -> Result<Record> {
        loop {
            let outcome = self.send_once(&mut session, base);
            if matches!(outcome, Ok(OfferOutcome::StartOver)) && session.has(Feature::Runs) {
                session.send_addition(&Addition::StartOver)?;
                continue;
            }
            // This connection is at its end, whatever the outcome.
            self.observer.count_sent(session.sender().sent());
            if let OfferOutcome::Committed(record) = outcome? {
                return Ok(*record);
            }
            // A server of the first release cannot be told to start over. It does keep the uploads
            // of a connection that has closed, so a new connection has the same effect.
            drop(session);
            session = self.connector.connect()?;
        }
    }

    /// Takes the steps of one backup in order.
    fn send_once(
        &mut self,
        session: &mut Session,
        base: Option<&BaseListing>,
    ) -> Result<OfferOutcome> {
        let base = self.begin(session, base)?;
        let exchanged = self.send_listing_and_content(session, base)?;
        let amended = self.amend(session, &exchanged.lacking)?;

        self.backup.source.check_still_there()?;
        let is_revised = self.take_second_look(amended)?;
        if is_revised {
            return Ok(OfferOutcome::StartOver);
        }

        let manifest = match amended {
            AmendOutcome::Unchanged => exchanged.manifest,
            AmendOutcome::Amended(manifest) => manifest,
            AmendOutcome::AmendedAndRelabelled => return Ok(OfferOutcome::StartOver),
        };
        let record = self.commit(session, manifest)?;
        Ok(OfferOutcome::Committed(Box::new(record)))
    }

    /// Says what the backup is, and returns `base` if the server can build on it.
    fn begin<'b>(
        &self,
        session: &mut Session,
        base: Option<&'b BaseListing>,
    ) -> Result<Option<&'b BaseListing>> {
        let mut job = self.backup.job();
        if self.backup.is_name_given {
            job.mark_name_as_given();
        }
        session::name_runner(session, self.runner)?;
        let base = session::begin(session, Purpose::Backup(job), base)?;
        if let Some(eager) = self.eager {
            eager.start(session, base);
        }
        Ok(base)
    }

    /// Sends the listing, and uploads the files that the server asks for. It returns only once the
    /// scan has ended, so from then on the listing is complete.
    fn send_listing_and_content(
        &self,
        session: &mut Session,
        base: Option<&BaseListing>,
    ) -> Result<Exchanged> {
        let source = &self.backup.source;
        let uploader = Uploader::new(session, source, &self.listing, base, self.observer);
        let upload = |channel, needs: &_, tx: &_| uploader.run(channel, needs, tx);
        let channels = session.welcome.channels;
        let exchanged = session::exchange(session, &self.listing, base, channels, &upload)?;
        self.observer
            .count_kept_eagerly(session.take_kept_eagerly());
        Ok(exchanged)
    }

    /// Sends the files again whose content the server has not accepted, and amends their entries,
    /// both at the server and in the listing.
    fn amend(&mut self, session: &mut Session, lacking: &[u64]) -> Result<AmendOutcome> {
        let source = &self.backup.source;
        let amendments = resend_all(session, source, &self.listing, lacking, self.observer)?;
        if amendments.is_empty() {
            return Ok(AmendOutcome::Unchanged);
        }
        for amendment in &amendments {
            if let Amendment::Remove(path) = amendment {
                self.second_look.scan_log.note_vanished(path);
            }
        }
        let amended = amend::amend(&self.listing, amendments)?;
        self.replace_listing(amended.listing);
        if amended.has_relabelled {
            Ok(AmendOutcome::AmendedAndRelabelled)
        } else {
            Ok(AmendOutcome::Amended(amended.manifest))
        }
    }

    /// Adds the files that have moved past the scan to the listing, and returns whether there were
    /// any.
    ///
    /// After one revision, the source is looked at again only if files are seen to be changing
    /// still. Otherwise a busy source could keep the backup from ever being committed.
    fn take_second_look(&mut self, amended: AmendOutcome) -> Result<bool> {
        let is_still_changing = amended != AmendOutcome::Unchanged;
        let is_due = self.revisions == 0 || (is_still_changing && self.revisions < MOST_REVISIONS);
        if !is_due {
            return Ok(false);
        }
        let Some(revised) = self.second_look.revise(&self.listing, self.observer)? else {
            return Ok(false);
        };
        self.revisions += 1;
        self.replace_listing(revised);
        Ok(true)
    }

    /// Has the server record the backup. It refuses unless its own manifest has the same digest.
    fn commit(&self, session: &mut Session, manifest: Sha256) -> Result<Record> {
        if self.observer.has_skipped() && session.has(Feature::Runs) {
            session.send_addition(&Addition::Incomplete)?;
        }
        // The server refuses an empty backup, lest the source has lost its disk. Files that are
        // only too old for `-t` show that it has not.
        let has_old_files = self.second_look.scan_log.notes().has_old_files;
        let commit = Commit {
            manifest,
            subset: self.backup.filter.since.is_some(),
            allow_empty: self.backup.options.allow_empty || has_old_files,
        };
        session::commit(session, commit)
    }

    fn replace_listing(&mut self, listing: SpooledListing) {
        self.listing = listing;
        self.has_changed_listing = true;
    }
}
