//! Copies one backup after another. To the receiver each is a backup like any other, whose listing
//! and content happen to come from a store.
//!
//! A session is used again only if its last exchange has ended well. So it is taken out for each
//! exchange, and put back at the end of that; an error drops it on the way.

use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_os_core::pipeline;
use hbackup_proto_core::wire::{Commit, Purpose, Reply, Request, Want};
use hbackup_proto_core::{Record, RelPath};
use hbackup_transfer::Sender;
use parking_lot::Mutex;

use super::bases::ReplicaBases;
use super::meter::ReplicationMeter;
use super::relay::relay;
use super::source::{SourceBackup, SourceStore};
use crate::backup::needs::{NeedQueue, Needs};
use crate::backup::{session, with_retries};
use crate::cache::SpooledListing;
use crate::connect::{Connector, Session};
use crate::error::CommandError;
use crate::opened::{StoreReader, confirm_damage};
use crate::{Error, Result};

/// How often a backup is sent whose content is sound at the source and does not arrive.
const MOST_SENDINGS: usize = 3;
/// One thread relays all content. The source spreads its parcels over the channels itself.
const RELAY_THREADS: u8 = 1;
/// An offer is full at about this many bytes.
const FULL_OFFER_BYTES: f32 = 1.5e6;
/// What a record is taken to add to an offer, apart from the path of its source.
const RECORD_BYTES: usize = 4096;

/// What has become of one backup.
pub(super) enum CopyOutcome {
    /// The receiver has it, with this record.
    Replica(Box<Record>),
    /// The source has removed it since it was listed.
    Gone,
    /// The receiver has rejected these files, though the source has found no damage. It has dropped
    /// whatever an interrupted run had left of them, so another sending may succeed.
    Rejected(Vec<RelPath>),
}

pub(super) struct Copier<'a> {
    source: SourceStore<'a>,
    to: &'a Connector,
    /// It is `None` while it is in use, and after a failure.
    receiver: Option<Session>,
    bases: ReplicaBases,
    meter: ReplicationMeter,
}

impl<'a> Copier<'a> {
    /// Connects to the receiver. `reader` is a session at the source.
    pub(super) fn new(
        from: &'a Connector,
        to: &'a Connector,
        reader: StoreReader,
        meter: ReplicationMeter,
    ) -> Result<Copier<'a>> {
        let receiver = to.connect()?;
        if receiver.welcome.store == reader.session.welcome.store {
            return Err(CommandError::SameStore.into());
        }
        Ok(Copier {
            source: SourceStore::new(from, reader),
            to,
            receiver: Some(receiver),
            bases: ReplicaBases::default(),
            meter,
        })
    }

    /// Returns for each record whether the receiver needs nothing of it. The others are counted as
    /// work to come.
    pub(super) fn offer(&mut self, records: &[Record]) -> Result<Vec<bool>> {
        let mut receiver = self.take_receiver()?;
        if records.is_empty() {
            // An empty offer still shows whether the login has the right to replicate.
            offer_batch(&mut receiver, &[])?;
        }
        let mut known = Vec::new();
        let fraction_of_offer =
            |record: &&Record| (RECORD_BYTES + record.source.len()) as f32 / FULL_OFFER_BYTES;
        for batch in pipeline::batches(records.iter().map(Result::Ok), fraction_of_offer) {
            known.extend(offer_batch(&mut receiver, &batch?)?);
        }
        self.receiver = Some(receiver);

        for (record, is_known) in records.iter().zip(&known) {
            if !is_known {
                self.meter.plan(record);
            }
        }
        Ok(known)
    }

    /// Notes a backup that the receiver has already, as the base for the next of its series.
    pub(super) fn pass_over(&mut self, record: &Record) {
        self.bases.note_existing(record);
    }

    /// Copies one backup. It tries again after a lost connection, and after rejected files.
    pub(super) fn copy(&mut self, record: &Record) -> Result<CopyOutcome> {
        self.meter.begin(record);
        let mut sendings = 0;
        loop {
            let outcome = with_retries(self.to, |_advice| self.send(record))?;
            sendings += 1;
            if sendings == MOST_SENDINGS || !matches!(outcome, CopyOutcome::Rejected(_)) {
                return Ok(outcome);
            }
        }
    }

    /// Sends a backup once, and commits it if all of its content has arrived.
    fn send(&mut self, record: &Record) -> Result<CopyOutcome> {
        let base = self.bases.take(&record.series(), &mut self.source);
        let Some(backup) = self.source.open(record)? else {
            return Ok(CopyOutcome::Gone);
        };
        let SourceBackup {
            mut reader,
            listing,
        } = backup;
        let mut receiver = self.take_receiver()?;
        let purpose = Purpose::Replica(record.clone().into());
        let base = session::begin(&mut receiver, purpose, base.as_ref())?;

        // An upload must be fit to run on several threads, though here it runs on only one.
        let source = Mutex::new(&mut reader.session);
        let has_resumed = AtomicBool::new(false);
        let upload = |_channel, queue: &NeedQueue, to_receiver: &Sender| {
            let needs = Needs::new(queue, &listing);
            let relayed = relay(&mut source.lock(), needs, to_receiver, &self.meter)?;
            has_resumed.store(relayed.has_resumed, Ordering::Relaxed);
            Ok(())
        };
        let exchanged = session::exchange(&mut receiver, &listing, base, RELAY_THREADS, &upload)?;

        if !exchanged.lacking.is_empty() {
            let rejected = wants_at(&listing, &exchanged.lacking)?;
            // What the receiver had from an interrupted run may be all that was wrong.
            if !has_resumed.into_inner() {
                fail_if_damaged(&mut reader.session, &rejected)?;
            }
            let paths = rejected.into_iter().map(|want| want.path).collect();
            return Ok(CopyOutcome::Rejected(paths));
        }

        // The receiver takes a replica's state from its record.
        let commit = Commit {
            manifest: exchanged.manifest,
            subset: false,
            allow_empty: true,
        };
        let replica = session::commit(&mut receiver, commit)?;
        self.bases.note_copied(record, listing);
        self.source.put_back(reader);
        self.receiver = Some(receiver);
        Ok(CopyOutcome::Replica(Box::new(replica)))
    }

    fn take_receiver(&mut self) -> Result<Session> {
        match self.receiver.take() {
            Some(receiver) => Ok(receiver),
            None => self.to.connect(),
        }
    }
}

fn offer_batch(receiver: &mut Session, records: &[&Record]) -> Result<Vec<bool>> {
    receiver.send(&Request::Offer(records.iter().copied().cloned().collect()))?;
    match receiver.receive()? {
        Reply::Known(answers) if answers.len() == records.len() => Ok(answers),
        _ => Err(Error::out_of_turn()),
    }
}

/// A want for each file of `listing` that has one of these indices, which must be sorted.
fn wants_at(listing: &SpooledListing, indices: &[u64]) -> Result<Vec<Want>> {
    let mut wants = Vec::new();
    for (item, index) in listing.rewound().zip(0..) {
        let entry = item?.entry;
        if let Some(&content) = entry.content()
            && indices.binary_search(&index).is_ok()
        {
            wants.push(Want {
                id: index,
                path: entry.path,
                content,
                offset: 0,
            });
        }
    }
    Ok(wants)
}

/// Asks the source whether any of the files that the receiver has rejected are damaged there.
fn fail_if_damaged(source: &mut Session, rejected: &[Want]) -> Result<()> {
    let confirmed = confirm_damage(source, rejected)?;
    let mut damaged = Vec::new();
    for (want, is_damaged) in rejected.iter().zip(confirmed) {
        if is_damaged {
            damaged.push(want.path.clone());
        }
    }
    if !damaged.is_empty() {
        return Err(CommandError::DamagedAtSource(damaged).into());
    }
    Ok(())
}
