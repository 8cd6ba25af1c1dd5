//! Takes a listing to its commit. Between the uploads and the commit the source gets a second look,
//! and if that finds files which the listing has missed, the revised listing is offered in its place.

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::wire::{Addition, Commit, Feature, Purpose, RunId};
use hbackup_proto_core::{Record, Sha256, manifest};

use super::resend::{self, Amendment};
use super::upload::Uploader;
use super::{BackupObserver, PathBackup, session};
use crate::Result;
use crate::cache::{BaseListing, SpooledListing};
use crate::connect::{Connector, Session};
use crate::error::spooled;
use crate::source::{HardLinkLabels, SecondLook};

/// How often a listing is revised at most. Once is enough for files that move only once.
const REVISIONS: usize = 3;

/// A listing on its way to a store, over as many connections as that takes.
pub(super) struct Offer<'a> {
    backup: &'a PathBackup<'a>,
    connector: &'a Connector,
    observer: &'a BackupObserver<'a>,
    runner: RunId,
    second_look: SecondLook<'a>,
    pub(super) listing: SpooledListing,
    revisions: usize,
    /// Whether `listing` is no longer the one that the offer began with.
    pub(super) is_changed: bool,
}

/// A listing as it is after its amendments.
pub(crate) struct Amended {
    pub(crate) listing: SpooledListing,
    manifest: Sha256,
    /// Entries that were not amended have had to change too, and the server cannot be told that.
    has_moved_links: bool,
}

pub(crate) fn amend(listing: &SpooledListing, amendments: Vec<Amendment>) -> Result<Amended> {
    let mut spool = Spool::anywhere();
    let mut summarizer = manifest::Summarizer::default();
    let mut links = HardLinkLabels::default();
    let mut has_moved_links = false;
    for pair in merge(spooled(listing.rewound()), amendments.into_iter().map(Ok)) {
        let mut item = match Pair::split(pair?) {
            (_, Some(Amendment::Put(item))) => *item,
            (Some(item), None) => item,
            _ => continue,
        };
        has_moved_links |= links.relabel(&mut item);
        summarizer.push(&item.entry);
        spool.push(&item)?;
    }
    let listing = spool.finish()?;
    Ok(Amended {
        listing,
        manifest: summarizer.finish().digest,
        has_moved_links,
    })
}

impl<'a> Offer<'a> {
    pub(super) fn new(
        backup: &'a PathBackup<'a>,
        link: (&'a Connector, RunId),
        second_look: SecondLook<'a>,
        listing: SpooledListing,
        observer: &'a BackupObserver<'a>,
    ) -> Offer<'a> {
        let (connector, runner) = link;
        let is_changed = false;
        Offer {
            backup,
            connector,
            observer,
            runner,
            second_look,
            listing,
            revisions: 0,
            is_changed,
        }
    }

    /// One try, which ends with the commit or with the connection.
    pub(super) fn send(
        &mut self,
        mut session: Session,
        base: Option<&BaseListing>,
    ) -> Result<Record> {
        loop {
            let sent = self.send_once(&mut session, base);
            if matches!(sent, Ok(None)) && session.has(Feature::Runs) {
                session.send_addition(&Addition::StartOver)?;
                continue;
            }
            self.observer.count_sent(session.sender().sent());
            if let Some(record) = sent? {
                return Ok(record);
            }
            // A server of the first release keeps the uploads of a connection that has closed.
            drop(session);
            session = self.connector.connect()?;
        }
    }

    /// `None` if the listing has been revised, and must be offered again.
    fn send_once(
        &mut self,
        session: &mut Session,
        base: Option<&BaseListing>,
    ) -> Result<Option<Record>> {
        let PathBackup {
            options,
            source,
            name,
            filter,
            ..
        } = self.backup;
        let observer = self.observer;
        let mut job = options.job(name.clone(), self.backup.absolute().to_vec());
        if self.backup.is_name_given {
            job.mark_name_as_given();
        }
        session::name_runner(session, self.runner)?;
        let base = session::begin(session, Purpose::Backup(job), base)?;
        let listing = &self.listing.rewound();
        let uploader = Uploader {
            source,
            listing,
            base,
            observer,
        };
        let channels = session.welcome.channels;
        let upload = |channel, needs: &_, tx: &_| uploader.run(channel, needs, tx);
        let session::Exchanged {
            mut manifest,
            lacking,
        } = session::exchange(session, listing, base, channels, &upload)?;

        let amendments = resend::amend_all(session, source, listing, &lacking, observer)?;
        let is_amended = !amendments.is_empty();
        let mut must_start_over = false;
        if is_amended {
            for amendment in &amendments {
                if let Amendment::Remove(path) = amendment {
                    self.second_look.survey.note_vanished(path);
                }
            }
            let amended = amend(listing, amendments)?;
            manifest = amended.manifest;
            must_start_over = amended.has_moved_links;
            self.replace_listing(amended.listing);
        }
        source.check_still_there()?;
        let needs_a_look = self.revisions == 0 || (is_amended && self.revisions < REVISIONS);
        if needs_a_look && let Some(revised) = self.second_look.revise(&self.listing, observer)? {
            self.revisions += 1;
            must_start_over = true;
            self.replace_listing(revised);
        }
        if must_start_over {
            return Ok(None);
        }

        if observer.lacks_something() && session.has(Feature::Runs) {
            session.send_addition(&Addition::Incomplete)?;
        }
        // Files that are only too old for -t show that the source has not lost its disk.
        let allow_empty = options.allow_empty || self.second_look.survey.notes().has_old_files;
        let commit = Commit {
            manifest,
            subset: filter.since.is_some(),
            allow_empty,
        };
        session::commit(session, commit).map(Some)
    }

    fn replace_listing(&mut self, listing: SpooledListing) {
        self.listing = listing;
        self.is_changed = true;
    }
}
