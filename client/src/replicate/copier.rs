//! Copies one backup after another, each as its difference from the last of its series.

use std::collections::{HashMap, VecDeque};
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam_channel::Receiver;
use hbackup_os_core::{descriptors, pipeline};
use hbackup_proto_core::wire::{
    Advice, Base, Batch, Commit, Need, Purpose, Refusal, Reply, Request, Want,
};
use hbackup_proto_core::{Record, Series};
use hbackup_transfer::Sender;
use parking_lot::Mutex;

use super::meter::Meter;
use super::relay::relay;
use super::source::Source;
use crate::backup::needs::Needs;
use crate::backup::{persist, session};
use crate::cache::{Items, Known};
use crate::connect::{Connector, Session};
use crate::error::spooled;
use crate::opened::{Reading, confirm_damage};
use crate::{Error, Result};

/// Each listing that is kept holds a file open.
const KEPT_LISTINGS: usize = 64;
/// How often a backup is sent whose content is sound at the source and does not arrive.
const SENDINGS: usize = 3;

/// What became of one backup.
pub(super) enum Copied {
    Replica(Box<Record>),
    /// The source has removed it since it was listed.
    Gone,
}

/// What became of one sending.
enum Sent {
    Done(Copied),
    /// The receiver rejected these files, one a line, though the source has found no damage. It
    /// has dropped whatever an interrupted run had left of them.
    Rejected(String),
}

pub(super) struct Copier<'a> {
    source: Source<'a>,
    to: &'a Connector,
    /// None after a failure, until it is needed again.
    receiver: Option<Session>,
    /// For each series, the last backup that the receiver is known to have.
    latest: HashMap<Series, Record>,
    /// The listings of the last few of those, oldest first.
    listings: VecDeque<(Series, Items)>,
    pub(super) meter: Meter,
}

impl<'a> Copier<'a> {
    pub(super) fn new(
        from: &'a Connector,
        to: &'a Connector,
        reading: Reading,
        meter: Meter,
    ) -> Result<Copier<'a>> {
        let receiver = to.connect()?;
        if receiver.welcome.store == reading.session.welcome.store {
            return Err(Error::Usage("FROM and TO are the same store".to_owned()));
        }
        Ok(Copier {
            source: Source::new(from, reading),
            to,
            receiver: Some(receiver),
            latest: HashMap::new(),
            listings: VecDeque::new(),
            meter,
        })
    }

    fn take_receiver(&mut self) -> Result<Session> {
        match self.receiver.take() {
            Some(receiver) => Ok(receiver),
            None => self.to.connect(),
        }
    }

    /// For each record, whether the receiver needs nothing of it.
    pub(super) fn offer(&mut self, records: &[Record]) -> Result<Vec<bool>> {
        let mut receiver = self.take_receiver()?;
        let mut known = Vec::new();
        let share = |record: &&Record| (4096 + record.source.len()) as f32 / 1.5e6;
        let batches = pipeline::batches(records.iter().map(Result::Ok), share);
        // An empty offer still shows whether the login has the right.
        for batch in batches.chain(records.is_empty().then(|| Ok(Vec::new()))) {
            let batch = batch?;
            receiver.send(&Request::Offer(batch.iter().copied().cloned().collect()))?;
            match receiver.receive()? {
                Reply::Known(answers) if answers.len() == batch.len() => known.extend(answers),
                _ => return Err(Error::out_of_turn()),
            }
        }
        self.receiver = Some(receiver);
        Ok(known)
    }

    /// Notes a backup that the receiver already has.
    pub(super) fn pass_over(&mut self, record: &Record) {
        self.take_listing(&record.series());
        self.latest.insert(record.series(), record.clone());
    }

    fn take_listing(&mut self, series: &Series) -> Option<Items> {
        let at = self.listings.iter().position(|(of, _)| of == series)?;
        self.listings.remove(at).map(|(_, listing)| listing)
    }

    /// The last backup of the series that both ends have. It is given out once: after any failure
    /// the whole listing goes, since the base may be what failed.
    fn take_base(&mut self, series: &Series) -> Option<Known> {
        let earlier = self.latest.remove(series)?;
        let items = match self.take_listing(series) {
            Some(items) => items,
            None => {
                let (reading, items) = self.source.open(&earlier).ok()??;
                self.source.put_back(reading);
                items
            }
        };
        Some(Known {
            items,
            base: Base::from(&earlier),
        })
    }

    fn keep_as_base(&mut self, record: &Record, listing: Items) {
        if self.listings.len() >= descriptors::allowance(8, KEPT_LISTINGS) {
            self.listings.pop_front();
        }
        self.listings.push_back((record.series(), listing));
        self.latest.insert(record.series(), record.clone());
    }

    pub(super) fn copy(&mut self, record: &Record) -> Result<Copied> {
        self.meter.begin(record);
        let mut rejected = String::new();
        for _ in 0..SENDINGS {
            match persist(self.to, |_| self.send(record))? {
                Sent::Done(copied) => return Ok(copied),
                Sent::Rejected(paths) => rejected = paths,
            }
        }
        let message = format!(
            "these files did not arrive, though the source found no damage; check that it may \
             read them:{rejected}"
        );
        Err(Error::Refused(
            Refusal::failed(message).with(Advice::SkipBackup),
        ))
    }

    /// A connection is used again only if its exchange has ended well.
    fn send(&mut self, record: &Record) -> Result<Sent> {
        let base = self.take_base(&record.series());
        let Some((mut reading, listing)) = self.source.open(record)? else {
            return Ok(Sent::Done(Copied::Gone));
        };
        let mut receiver = self.take_receiver()?;
        let purpose = Purpose::Replica(record.clone().into());
        let base = session::begin(&mut receiver, purpose, base.as_ref())?;
        let source = Mutex::new(&mut reading.session);
        let has_resumed = AtomicBool::new(false);
        let upload = |_, needs: &Receiver<Batch<Need>>, tx: &Sender| {
            let resumed = relay(
                &mut source.lock(),
                Needs::new(needs, &listing),
                tx,
                &self.meter,
            )?;
            has_resumed.store(resumed, Ordering::Relaxed);
            Ok(())
        };
        let session::Exchanged { manifest, lacking } =
            session::exchange(&mut receiver, &listing, base, 1, &upload)?;
        if !lacking.is_empty() {
            let wants = wants_of(&listing, &lacking)?;
            // What the receiver had from an interrupted run may be what was wrong.
            if has_resumed.into_inner() {
                return Ok(Sent::Rejected(lines(wants.iter())));
            }
            return judge(&mut reading.session, &wants);
        }
        let commit = Commit {
            manifest,
            subset: false,
            allow_empty: true,
        };
        let replica = session::commit(&mut receiver, commit)?;
        self.keep_as_base(record, listing);
        self.source.put_back(reading);
        self.receiver = Some(receiver);
        Ok(Sent::Done(Copied::Replica(replica.into())))
    }
}

/// The files of `listing` that have these indices, which are sorted.
fn wants_of(listing: &Items, indices: &[u64]) -> Result<Vec<Want>> {
    let mut wants = Vec::new();
    for (item, id) in spooled(listing.rewound()).zip(0..) {
        let entry = item?.entry;
        if let Some(&content) = entry.content()
            && indices.binary_search(&id).is_ok()
        {
            wants.push(Want {
                id,
                path: entry.path,
                content,
                offset: 0,
            });
        }
    }
    Ok(wants)
}

fn lines<'a>(wants: impl Iterator<Item = &'a Want>) -> String {
    wants.map(|want| format!("\n{}", want.path)).collect()
}

/// Asks the source whether the files that the receiver rejected are damaged there.
fn judge(source: &mut Session, wants: &[Want]) -> Result<Sent> {
    let confirmed = confirm_damage(source, wants)?;
    let damaged = wants
        .iter()
        .zip(confirmed)
        .filter(|(_, is_damaged)| *is_damaged);
    let damaged = lines(damaged.map(|(want, _)| want));
    if damaged.is_empty() {
        return Ok(Sent::Rejected(lines(wants.iter())));
    }
    Err(Error::Damage(format!(
        "these files are damaged at the source:{damaged}"
    )))
}
