//! Copies one backup after another, each as its difference from the last of its series.

use std::collections::HashMap;

use crossbeam_channel::Receiver;
use hbackup_os::terminal::Progress;
use hbackup_os::{Scratch, pipeline};
use hbackup_proto::wire::{Base, Batch, Commit, Need, Purpose, Reply, Request, Sender};
use hbackup_proto::{Record, RelPath, Series};
use parking_lot::Mutex;

use super::relay::relay;
use crate::backup::persist;
use crate::backup::session::{self, Needs};
use crate::cache::{Item, Items, Known};
use crate::connect::{Connection, Connector};
use crate::error::spooled;
use crate::opened::{Reading, selector_of};
use crate::{Error, Result};

/// Each listing that is kept holds a file open.
const KEPT_LISTINGS: usize = 64;

pub(super) struct Copier<'a> {
    from: &'a Connector,
    to: &'a Connector,
    /// The source and the receiver; none after a failure, until they are needed again.
    ends: Option<(Reading, Connection)>,
    /// For each series, the last backup that the receiver is known to have, and its listing if that
    /// has been fetched.
    latest: HashMap<Series, (Record, Option<Items>)>,
    progress: Progress,
}

impl<'a> Copier<'a> {
    pub(super) fn new(
        from: &'a Connector,
        to: &'a Connector,
        source: Reading,
        progress: Progress,
    ) -> Result<Copier<'a>> {
        let receiver = to.connect()?;
        if receiver.welcome.store == source.connection.welcome.store {
            return Err(Error::Usage("FROM and TO are the same store".to_owned()));
        }
        Ok(Copier { from, to, ends: Some((source, receiver)), latest: HashMap::new(), progress })
    }

    fn take_ends(&mut self) -> Result<(Reading, Connection)> {
        match self.ends.take() {
            Some(ends) => Ok(ends),
            None => Ok((Reading::new(self.from.connect()?), self.to.connect()?)),
        }
    }

    /// For each record, whether the receiver needs nothing of it.
    pub(super) fn offer(&mut self, records: &[Record]) -> Result<Vec<bool>> {
        let ((source, mut receiver), mut known) = (self.take_ends()?, Vec::new());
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
        self.ends = Some((source, receiver));
        Ok(known)
    }

    /// Notes a backup that the receiver already has.
    pub(super) fn pass_over(&mut self, record: &Record) {
        self.latest.insert(record.series(), (record.clone(), None));
    }

    pub(super) fn copy(&mut self, record: &Record) -> Result<Record> {
        persist(self.to, |advice| {
            let (mut source, mut receiver) = self.take_ends()?;
            // After any failure the whole listing goes: the base may be what failed.
            let latest = self.latest.remove(&record.series()).filter(|_| advice.is_none());
            let base = latest.and_then(|(earlier, items)| {
                let items = items.or_else(|| fetch(&mut source, &earlier).ok())?;
                Some(Known { items, base: Base::from(&earlier) })
            });
            let listing = fetch(&mut source, record)?;
            let replica =
                self.send(&mut source.connection, &mut receiver, record, &listing, base.as_ref())?;
            if self.latest.len() >= KEPT_LISTINGS {
                self.latest.values_mut().for_each(|latest| latest.1 = None);
            }
            self.latest.insert(record.series(), (record.clone(), Some(listing)));
            self.ends = Some((source, receiver));
            Ok(replica)
        })
    }

    fn send(
        &self,
        source: &mut Connection,
        receiver: &mut Connection,
        record: &Record,
        listing: &Items,
        base: Option<&Known>,
    ) -> Result<Record> {
        let base = session::begin(receiver, Purpose::Replica(record.clone().into()), base)?;
        let source = Mutex::new(source);
        let upload = |_, needs: &Receiver<Batch<Need>>, tx: &Sender| {
            relay(&mut source.lock(), Needs::new(needs, listing), tx, &self.progress)
        };
        let (manifest, lacking) = session::exchange(receiver, listing, base, 1, &upload)?;
        if !lacking.is_empty() {
            let items = spooled(listing.rewound())
                .zip(0..)
                .filter(|(_, index)| lacking.binary_search(index).is_ok());
            let paths: String = items
                .map(|(item, _)| item.map(|it| format!("\n{}", it.entry.path)))
                .collect::<Result<_>>()?;
            return Err(Error::Damage(format!("these files are damaged at the source:{paths}")));
        }
        let commit = Commit { manifest, subset: false, allow_empty: true };
        session::commit(receiver, commit)
    }
}

/// Opens a backup at the source, and fetches its listing.
fn fetch(source: &mut Reading, record: &Record) -> Result<Items> {
    source.connection.send(&Request::Open(selector_of(record)))?;
    let Reply::Opened(opened) = source.connection.receive()? else {
        return Err(Error::out_of_turn());
    };
    if let Some(damage) = opened.damage {
        return Err(Error::Damage(damage));
    }
    let mut spool = Scratch::Anywhere.spool().map_err(Error::of_spool)?;
    source.listing(&[RelPath::root()], |entry| {
        spool.push(&Item::unstamped(entry)).map_err(Error::of_spool)
    })?;
    spool.finish().map_err(Error::of_spool)
}
