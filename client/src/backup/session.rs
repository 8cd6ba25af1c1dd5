//! The conversation of one backup, whatever its listing and its content come from. The server's
//! side is `server/src/native/backup.rs`. A caller takes these steps in order:
//!
//! 1. [`begin`] says what the backup is, and learns whether the server has its base.
//! 2. [`exchange`] sends the listing, and uploads the content that the server asks for.
//! 3. The caller amends each entry whose content the server has not accepted.
//! 4. [`commit`] has the server record the backup.

use std::thread;

use hbackup_proto_core::listing::{Change, merge};
use hbackup_proto_core::manifest::Summarizer;
use hbackup_proto_core::wire::{
    Addition, Batch, Begin, Commit, Feature, Need, Purpose, Reply, Request, RunId,
};
use hbackup_proto_core::{Entry, Record, Sha256};
use hbackup_transfer::{Sender, Stages, Symptom};

use super::needs::NeedQueue;
use crate::cache::{BaseListing, SpooledListing};
use crate::connect::Session;
use crate::{Error, Result};

/// How many batches of needs may wait. That is more than a server's window holds, so listening to
/// the server never has to wait for the uploads.
const QUEUED_BATCHES: usize = 32_768;

/// Uploads the content that the server asks for, on the given channel, until the queue closes.
pub(crate) type UploadChannel<'a> = dyn Fn(u8, &NeedQueue, &Sender) -> Result<()> + Sync + 'a;

/// What is known once the listing and the content have been sent.
pub(crate) struct Exchanged {
    /// The digest of the listing's manifest.
    pub(crate) manifest: Sha256,
    /// The indices of the entries whose content the server has not accepted, in order.
    pub(crate) lacking: Vec<u64>,
}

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
    base: Option<&'a BaseListing>,
) -> Result<Option<&'a BaseListing>> {
    let begin = Begin {
        purpose,
        base: base.map(|listing| listing.base.clone()),
    };
    session.send(&Request::Begin(Box::new(begin)))?;
    match session.receive()? {
        Reply::Ready { base: true } => Ok(base),
        Reply::Ready { base: false } => Ok(None),
        _ => Err(Error::out_of_turn()),
    }
}

/// Sends the listing, which may still be growing, and the content that the server asks for.
///
/// Three stages run at once: one sends the listing, one uploads on `channels` threads, and this
/// thread listens. It does nothing else, so that it hears a refusal even while an upload is stuck.
pub(crate) fn exchange(
    session: &mut Session,
    listing: &SpooledListing,
    base: Option<&BaseListing>,
    channels: u8,
    upload: &UploadChannel<'_>,
) -> Result<Exchanged> {
    let tx = session.sender();
    let (queue, needs) = crossbeam_channel::bounded(QUEUED_BATCHES);
    let (growing_listing, stop_following) = listing.follower();
    // If the connection has failed, the listener finds out by itself, and may yet learn why.
    let stages = Stages::new(|symptom| match symptom {
        Symptom::Cause | Symptom::Stopped => tx.abort(),
        Symptom::BrokenConnection | Symptom::ClosedConnection => {}
    });

    let exchanged = thread::scope(|scope| {
        let sending = stages.spawn(scope, || send_listing(growing_listing, base, &tx));
        stages.spawn(scope, || upload_all(&stages, channels, upload, &needs, &tx));
        let Some(lacking) = stages.run(|| listen(session, queue)) else {
            tx.abort();
            stop_following();
            return None;
        };
        let manifest = sending.join()?;
        Some(Exchanged { manifest, lacking })
    });
    match stages.finish(exchanged) {
        // The scan has failed, which to the stages looks like a lost connection.
        Err(Error::Wire(_)) if listing.is_abandoned() => Err(Error::Interrupted),
        outcome => outcome,
    }
}

/// Has the server record the backup, and returns the record once it is durable.
pub(crate) fn commit(session: &mut Session, commit: Commit) -> Result<Record> {
    session.send(&Request::Commit(commit))?;
    match session.receive()? {
        Reply::Committed(record) if record.manifest == commit.manifest => Ok(*record),
        _ => Err(Error::out_of_turn()),
    }
}

/// Sends the listing as its differences from the base, and returns the digest of its manifest.
fn send_listing(
    mut listing: SpooledListing,
    base: Option<&BaseListing>,
    tx: &Sender,
) -> Result<Sha256> {
    let mut old_listing = SpooledListing::empty();
    if let Some(base) = base {
        // Comparing the bytes is much faster than decoding the entries, and most nights suffices.
        if listing.same_as(base.items.rewound())? {
            tx.send(&Request::Listed)?;
            return Ok(base.base.manifest);
        }
        old_listing = base.items.rewound();
    }

    let mut summarizer = Summarizer::default();
    let mut unsent = UnsentChanges::default();
    for pair in merge(entries(old_listing), entries(listing)) {
        let (old, new) = pair?.split();
        if let Some(entry) = &new {
            summarizer.push(entry);
        }
        unsent.note(Change::between(old.as_ref(), new.as_ref()));
        if unsent.is_due() {
            unsent.send(tx)?;
        }
    }
    unsent.send(tx)?;
    tx.send(&Request::Listed)?;
    Ok(summarizer.finish().digest)
}

fn entries(items: SpooledListing) -> impl Iterator<Item = Result<Entry>> {
    items.map(|item| Ok(item?.entry))
}

/// Changes that wait for their batch to fill. The server cannot ask for content until it has them,
/// so they do not wait long.
#[derive(Default)]
struct UnsentChanges {
    batch: Batch<Change>,
    /// How many paths have been compared since the last batch was sent.
    paths: u64,
    /// The bytes of content that the changes name.
    bytes: u64,
}

impl UnsentChanges {
    const MOST_PATHS: u64 = 1024;
    const MOST_BYTES: u64 = 8 << 20;

    /// Takes the outcome of comparing one path.
    fn note(&mut self, change: Option<Change>) {
        self.paths += 1;
        let Some(change) = change else {
            return;
        };
        if let Change::Put(entry) = &change {
            self.bytes += entry.size();
        }
        self.batch.push(&change);
    }

    fn is_due(&self) -> bool {
        self.batch.is_full() || self.paths >= Self::MOST_PATHS || self.bytes >= Self::MOST_BYTES
    }

    /// Sends the changes, if there are any.
    fn send(&mut self, tx: &Sender) -> Result<()> {
        if !self.batch.is_empty() {
            let unsent = std::mem::take(self);
            tx.send(&Request::Changes(unsent.batch))?;
        }
        Ok(())
    }
}

/// Uploads on each channel until the server has no more needs, and then says `Uploaded`.
fn upload_all(
    stages: &Stages<'_, Error>,
    channels: u8,
    upload: &UploadChannel<'_>,
    needs: &NeedQueue,
    tx: &Sender,
) -> Result<()> {
    let is_complete = thread::scope(|scope| {
        let mut uploads = Vec::new();
        for channel in 0..channels {
            uploads.push(stages.spawn(scope, move || upload(channel, needs, tx)));
        }
        uploads.into_iter().all(|upload| upload.join().is_some())
    });
    if is_complete {
        tx.send(&Request::Uploaded)?;
    }
    Ok(())
}

/// Queues the server's needs, and then returns the entries whose content it still lacks.
fn listen(
    session: &mut Session,
    queue: crossbeam_channel::Sender<Batch<Need>>,
) -> Result<Vec<u64>> {
    if let Err(error) = receive_needs(session, &queue) {
        // This must come before the queue closes, or the uploads would pass for complete.
        session.sender().abort();
        return Err(error);
    }
    drop(queue);
    receive_lacking(session)
}

fn receive_needs(
    session: &mut Session,
    queue: &crossbeam_channel::Sender<Batch<Need>>,
) -> Result<()> {
    loop {
        match session.receive()? {
            // A server that overfills the queue has ignored its own window.
            Reply::Needs(needs) => queue.try_send(needs).map_err(|_| Error::out_of_turn())?,
            Reply::End => return Ok(()),
            _ => return Err(Error::out_of_turn()),
        }
    }
}

fn receive_lacking(session: &mut Session) -> Result<Vec<u64>> {
    let mut lacking = Vec::new();
    loop {
        match session.receive()? {
            Reply::Retry(indices) => {
                for index in indices {
                    lacking.push(index?);
                }
            }
            Reply::End => return Ok(lacking),
            _ => return Err(Error::out_of_turn()),
        }
    }
}
