//! The conversation of one backup, whatever its listing and its content come from.

use std::thread;

use crossbeam_channel::Receiver;
use hbackup_os_core::pipeline;
use hbackup_proto_core::listing::{Change, Pair, merge};
use hbackup_proto_core::manifest::Summarizer;
use hbackup_proto_core::wire::{
    Addition, Batch, Begin, Commit, Feature, Need, Purpose, Reply, Request, RunId,
};
use hbackup_proto_core::{Entry, Record, Sha256};
use hbackup_transfer::Sender;

use crate::cache::{Items, Known};
use crate::connect::Session;
use crate::error::spooled;
use crate::{Error, Result};

/// Batches of needs that may wait: more than a server's window holds, so it is never held up here.
const NEEDS: usize = 32_768;
/// Changes are sent once this many entries, or bytes of content, have gone by.
const PATIENCE: (u32, u64) = (1024, 8 << 20);

/// Sends the content that a server asks for, on one channel.
pub(crate) type Supply<'a> = dyn Fn(u8, &Receiver<Batch<Need>>, &Sender) -> Result<()> + Sync + 'a;

/// Says who runs the backups that follow, so that the store can keep a second run of their job out.
pub(super) fn name_runner(session: &mut Session, runner: RunId) -> Result<()> {
    if session.has(Feature::Runs) {
        session.send_addition(&Addition::Run(runner))?;
    }
    Ok(())
}

/// Starts a backup, and returns `base` if the server can build on it.
pub(crate) fn begin<'a>(
    session: &mut Session,
    purpose: Purpose,
    base: Option<&'a Known>,
) -> Result<Option<&'a Known>> {
    session.send(&Request::Begin(
        Begin {
            purpose,
            base: base.map(|known| known.base.clone()),
        }
        .into(),
    ))?;
    match session.receive()? {
        Reply::Ready { base: accepted } => Ok(base.filter(|_| accepted)),
        _ => Err(Error::out_of_turn()),
    }
}

fn entries(items: Items) -> impl Iterator<Item = Result<Entry>> {
    spooled(items).map(|item| item.map(|item| item.entry))
}

/// Sends the listing as its differences from the base, and works out its manifest's name.
fn offer(mut listing: Items, base: Option<&Known>, tx: &Sender) -> Result<Sha256> {
    if let Some(known) = base
        && listing.same_as(known.items.rewound())?
    {
        tx.send(&Request::Listed)?;
        return Ok(known.base.manifest);
    }
    let base = base.map_or_else(Items::empty, |known| known.items.rewound());
    let (mut summarizer, mut batch, mut waited) = (Summarizer::default(), Batch::default(), (0, 0));
    for pair in merge(entries(base), entries(listing)) {
        let (old, new) = Pair::split(pair?);
        new.iter().for_each(|entry| summarizer.push(entry));
        if let Some(change) = Change::between(old.as_ref(), new.as_ref()) {
            batch.push(&change);
            waited.1 += new.map_or(0, |entry| entry.size());
        }
        waited.0 += 1;
        if !batch.is_empty()
            && (batch.is_full() || waited.0 >= PATIENCE.0 || waited.1 >= PATIENCE.1)
        {
            tx.send(&Request::Changes(std::mem::take(&mut batch)))?;
            waited = (0, 0);
        }
    }
    if !batch.is_empty() {
        tx.send(&Request::Changes(batch))?;
    }
    tx.send(&Request::Listed)?;
    Ok(summarizer.finish().digest)
}

/// Offers the listing and supplies what the server asks for, all at once. Returns the name of
/// its manifest, and the indices of the entries whose content the server did not accept.
pub(crate) fn exchange(
    session: &mut Session,
    listing: &Items,
    base: Option<&Known>,
    channels: u8,
    supply: &Supply<'_>,
) -> Result<(Sha256, Vec<u64>)> {
    let (tx, (queue, needs)) = (session.sender(), crossbeam_channel::bounded(NEEDS));
    // A failure here must wake the thread that listens. One of the link already has.
    let wake = |error: &Error| {
        if !matches!(error, Error::Wire(_)) {
            tx.abort();
        }
    };
    let (following, hang_up) = listing.follower();
    thread::scope(|scope| {
        let offering = scope.spawn(|| offer(following, base, &tx).inspect_err(wake));
        // `Uploaded` goes from a thread of its own, so that a refusal is heard while uploads are stuck.
        let uploading = scope.spawn(|| {
            let supplied = thread::scope(|scope| {
                let (needs, tx, wake) = (&needs, &tx, &wake);
                let start =
                    |channel| scope.spawn(move || supply(channel, needs, tx).inspect_err(wake));
                let suppliers: Vec<_> = (0..channels).map(start).collect();
                Error::first_cause(
                    suppliers
                        .into_iter()
                        .map(|it| pipeline::join(it).err())
                        .collect::<Vec<_>>(),
                )
            });
            supplied.and_then(|()| Ok(tx.send(&Request::Uploaded)?))
        });
        let heard = listen(session, queue).inspect_err(|_| hang_up());
        let (offered, uploaded) = (pipeline::join(offering), pipeline::join(uploading));
        match (heard, offered, uploaded) {
            (Ok(lacking), Ok(manifest), Ok(())) => Ok((manifest, lacking)),
            // A listing that was given up looks to the others like a lost connection.
            (Err(Error::Wire(_)), Err(Error::Interrupted), _) if listing.is_abandoned() => {
                Err(Error::Interrupted)
            }
            (heard, offered, uploaded) => {
                Error::first_cause([heard.err(), offered.err(), uploaded.err()])
                    .and(Err(Error::Interrupted))
            }
        }
    })
}

/// Queues the server's needs, and then returns what it still lacks.
fn listen(
    session: &mut Session,
    queue: crossbeam_channel::Sender<Batch<Need>>,
) -> Result<Vec<u64>> {
    let (mut queue, mut lacking) = (Some(queue), Vec::new());
    let heard = (|| loop {
        match (session.receive()?, &queue) {
            (Reply::Needs(needs), Some(queue)) => {
                queue.try_send(needs).map_err(|_| Error::out_of_turn())?
            }
            (Reply::End, Some(_)) => queue = None,
            (Reply::Retry(indices), None) => indices
                .into_iter()
                .try_for_each(|index| index.map(|it| lacking.push(it)))?,
            (Reply::End, None) => return Ok(()),
            _ => return Err(Error::out_of_turn()),
        }
    })();
    // Before the queue closes, or the uploads would pass for complete.
    heard
        .inspect_err(|_| session.sender().abort())
        .map(|()| lacking)
}

pub(crate) fn commit(session: &mut Session, commit: Commit) -> Result<Record> {
    session.send(&Request::Commit(commit))?;
    match session.receive()? {
        Reply::Committed(record) if record.manifest == commit.manifest => Ok(*record),
        _ => Err(Error::out_of_turn()),
    }
}

/// Follows a server's needs through a listing. They come in its order.
pub(crate) struct Needs<'a> {
    queue: &'a Receiver<Batch<Need>>,
    batch: Batch<Need>,
    items: Items,
    next_index: u64,
}

impl<'a> Needs<'a> {
    pub(crate) fn new(queue: &'a Receiver<Batch<Need>>, listing: &Items) -> Needs<'a> {
        Needs {
            queue,
            batch: Batch::default(),
            items: listing.rewound(),
            next_index: 0,
        }
    }

    /// The next need and its item. Without `wait`, `None` means only that none is ready.
    pub(crate) fn next(&mut self, wait: bool) -> Result<Option<(Need, crate::cache::Item)>> {
        while self.batch.is_empty() {
            let Some(batch) = (if wait {
                self.queue.recv().ok()
            } else {
                self.queue.try_recv().ok()
            }) else {
                return Ok(None);
            };
            self.batch = batch;
        }
        let Some(need) = self.batch.next().transpose()? else {
            return Ok(None);
        };
        let skip = need
            .index
            .checked_sub(self.next_index)
            .ok_or_else(Error::out_of_turn)?;
        self.next_index = need.index.saturating_add(1);
        let mut items = spooled(&mut self.items);
        let item = (0..=skip).try_fold(None, |_, _| {
            items.next().ok_or_else(Error::out_of_turn)?.map(Some)
        })?;
        let item = item.filter(|item| {
            item.entry
                .content()
                .is_some_and(|content| need.offset <= content.size)
        });
        Ok(Some((need, item.ok_or_else(Error::out_of_turn)?)))
    }
}
