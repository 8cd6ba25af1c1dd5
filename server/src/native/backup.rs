//! Receives one backup. The client's side is `client/src/backup/session.rs`, and the steps are:
//!
//! | The client sends                          | The server answers                  |
//! |-------------------------------------------|-------------------------------------|
//! | `Begin`                                   | `Ready`                             |
//! | its listing as `Changes`, then `Listed`   | `Needs` as it finds them, and `End` |
//! | parcels for those needs, then `Uploaded`  | `Retry` for what failed, and `End`  |
//! | an `Amend` for each retry, then `Commit`  | `Committed`                         |
//!
//! The second and third steps overlap. A stream, which is content that nobody has asked for, may
//! arrive between any two messages. Eager uploads arrive among the `Changes`.

use std::thread;
use std::time::Instant;

use hbackup_os_core::{Spool, SpoolReader, pipeline};
use hbackup_proto_core::listing::Change;
use hbackup_proto_core::wire::{
    self, Addition, Advice, Batch, Begin, Refusal, Reply, Request, RunId, ServerAddition,
};
use hbackup_proto_core::{Record, Series, Status, limits, show};
use hbackup_repo::{Built, Draft, EagerInbox, Error, Inbox, Plan, Uploaded};
use hbackup_transfer::{Connection, ReceiverPool, Sender, Stages};

use super::incoming::{Incoming, Received};
use super::out_of_turn;
use crate::access::Access;
use crate::counters;

/// The most indices in one `Retry`.
const RETRIES_PER_REPLY: usize = 4096;

/// How a backup ends, unless it fails.
enum BackupEnding {
    Committed(Box<Record>),
    /// Someone else is backing the same source up, so this one has not begun.
    AlreadyRunning,
    /// The client has found more in its source, and will offer a new listing.
    StartingOver,
}

/// Takes a backup from its `Begin` to its last reply.
pub(super) fn receive(
    access: &Access,
    begin: Begin,
    runner: Option<RunId>,
    connection: &mut Connection,
) -> Result<(), Error> {
    let started = Instant::now();
    let writer = access.writer_for(&begin.purpose)?;
    let _owner = access.store.any().become_owner()?;
    let plan = Plan {
        user: access.grant.user.clone(),
        isolated: access.is_served(&begin.purpose),
        purpose: begin.purpose,
        base: begin.base,
    };
    let series = plan.series();

    // The draft is dropped, and its locks with it, before the client hears how it has ended.
    let ending = match writer.begin_backup(plan, runner) {
        Ok(Some(draft)) => complete_or_abandon(&draft, connection),
        Ok(None) => Ok(BackupEnding::AlreadyRunning),
        Err(error) => Err(error),
    };
    match ending {
        Ok(BackupEnding::Committed(record)) => {
            report_success(access, &record, started);
            connection.tx.send(&Reply::Committed(record))?;
        }
        Ok(BackupEnding::AlreadyRunning) => connection.tx.send(&Reply::Refused(busy(&series)))?,
        Ok(BackupEnding::StartingOver) => {}
        Err(error) => {
            tracing::warn!("the backup of {series} failed: {error}");
            return Err(error);
        }
    }
    Ok(())
}

/// Takes the steps, and abandons the draft unless they end with its commit.
fn complete_or_abandon(draft: &Draft, connection: &mut Connection) -> Result<BackupEnding, Error> {
    let ending = take_steps(draft, connection).map_err(|error| draft.abandon(error))?;
    if matches!(ending, BackupEnding::StartingOver) {
        // As after a lost connection, the uploads wait for the next try.
        draft.abandon(wire::Error::Closed.into());
    }
    Ok(ending)
}

/// The protocol's steps, in order.
fn take_steps(draft: &Draft, connection: &mut Connection) -> Result<BackupEnding, Error> {
    let tx = &connection.tx;
    let mut incoming = Incoming::new(draft, &mut connection.rx, tx);
    if tx.has_bypass() {
        draft.trust_client();
    }

    let base = draft.has_base();
    tx.send(&Reply::Ready { base })?;
    let built = receive_listing_and_uploads(draft, &mut incoming, tx)?;
    let uploaded = draft.finish_uploads(built)?;
    send_kept_eagerly(draft, tx)?;
    send_lacking(&uploaded, tx)?;
    receive_amendments_and_commit(draft, uploaded, incoming)
}

/// Three stages run at once. This thread receives the listing and the parcels. Another works
/// through the listing and sends the needs, and pools of threads write the parcels.
///
/// The listing goes by way of a spool. The stage that sends the needs waits while too many uploads
/// are outstanding, and through a queue it would hold up those very uploads.
fn receive_listing_and_uploads(
    draft: &Draft,
    incoming: &mut Incoming<'_>,
    tx: &Sender,
) -> Result<Built, Error> {
    let spool = Spool::new(&draft.scratch())?;
    let changes = spool.reader();
    // This ends the receiving, whose end then stops the others. The client can still be told why.
    let stop_receiving = || tx.interrupt();
    let stages = Stages::new(|_| stop_receiving());

    let built = thread::scope(|scope| {
        let asking = stages.spawn(scope, || send_needs(draft, &changes, tx));
        let mut pool =
            ReceiverPool::new(scope, limits::CHANNELS, || draft.inbox(), &stop_receiving);
        let eager_inbox = || draft.eager_inbox();
        let mut eager_pool =
            ReceiverPool::new(scope, limits::EAGER_CHANNELS, eager_inbox, &stop_receiving);
        stages.run(|| {
            receive_listing(draft, spool, incoming, &mut pool, &mut eager_pool)?;
            receive_uploads(incoming, &mut pool)
        });
        draft.stop_asking();
        stages.run(|| eager_pool.finish());
        stages.run(|| pool.finish());
        asking.join()
    });
    stages.finish(built)
}

/// Spools the client's changes up to its `Listed`. If that never comes, the spool is dropped
/// unfinished, which stops its reader.
fn receive_listing<'scope, 'a: 'scope>(
    draft: &Draft,
    mut spool: Spool<Change>,
    incoming: &mut Incoming<'_>,
    pool: &mut ReceiverPool<'scope, '_, Inbox<'a>, impl Fn() -> Inbox<'a>>,
    eager_pool: &mut ReceiverPool<'scope, '_, EagerInbox<'a>, impl Fn() -> EagerInbox<'a>>,
) -> Result<(), Error> {
    loop {
        match incoming.next()? {
            Received::Parcel(parcel) => pool.dispatch(parcel)?,
            Received::EagerParcel(parcel) => eager_pool.dispatch(parcel)?,
            Received::Addition(Addition::Eager(files)) => draft.announce(files)?,
            Received::Request(Request::Changes(batch)) => {
                draft.reserve_for_listing(batch.as_bytes().len() as u64)?;
                // An entry must find the eager upload that was sent before it.
                eager_pool.wait_until_idle()?;
                spool.append(&batch)?;
            }
            Received::Request(Request::Listed) => break,
            _ => return Err(out_of_turn()),
        }
    }
    eager_pool.wait_until_idle()?;
    spool.finish()?;
    Ok(())
}

/// Takes the rest of the parcels, up to the client's `Uploaded`.
fn receive_uploads<'scope, 'a: 'scope>(
    incoming: &mut Incoming<'_>,
    pool: &mut ReceiverPool<'scope, '_, Inbox<'a>, impl Fn() -> Inbox<'a>>,
) -> Result<(), Error> {
    loop {
        match incoming.next()? {
            Received::Parcel(parcel) => pool.dispatch(parcel)?,
            Received::Request(Request::Uploaded) => return Ok(()),
            _ => return Err(out_of_turn()),
        }
    }
}

/// Adds the listing to the draft as it arrives, and asks for the content that the store lacks.
fn send_needs(draft: &Draft, changes: &SpoolReader<Change>, tx: &Sender) -> Result<Built, Error> {
    let built = draft.add_listing(changes, |needs| tx.send(&Reply::Needs(needs)))?;
    tx.send(&Reply::End)?;
    Ok(built)
}

/// Tells the client how much of its eager uploads was of use, for its summary.
fn send_kept_eagerly(draft: &Draft, tx: &Sender) -> Result<(), Error> {
    let bytes = draft.kept_eagerly();
    if bytes > 0 {
        tx.send(&ServerAddition::KeptEagerly(bytes).tagged())?;
    }
    Ok(())
}

/// Names the entries whose content did not arrive as it was listed.
fn send_lacking(uploaded: &Uploaded<'_>, tx: &Sender) -> Result<(), Error> {
    for indices in pipeline::batches(uploaded.lacking(), |_| 1.0 / RETRIES_PER_REPLY as f32) {
        tx.send(&Reply::Retry(Batch::from_iter(indices?)))?;
    }
    tx.send(&Reply::End)?;
    Ok(())
}

fn receive_amendments_and_commit(
    draft: &Draft,
    mut uploaded: Uploaded<'_>,
    mut incoming: Incoming<'_>,
) -> Result<BackupEnding, Error> {
    loop {
        match incoming.next()? {
            Received::Request(Request::Amend(change)) => uploaded.amend(*change)?,
            Received::Addition(Addition::Incomplete) => draft.note_incomplete(),
            Received::Addition(Addition::StartOver) => return Ok(BackupEnding::StartingOver),
            Received::Request(Request::Commit(commit)) => {
                let streams = incoming.finish()?;
                let record = uploaded.commit(commit, &streams)?;
                return Ok(BackupEnding::Committed(Box::new(record)));
            }
            _ => return Err(out_of_turn()),
        }
    }
}

/// Logs, and returns, the refusal of a backup whose job is running already.
fn busy(series: &Series) -> Refusal {
    let message = format!("a backup of the same source as {series} is already running");
    tracing::info!("refused: {message}");
    Refusal {
        status: Status::Busy,
        advice: Advice::GiveUp,
        message,
    }
}

/// Tells the metrics and the log.
fn report_success(access: &Access, record: &Record, started: Instant) {
    counters::count_backup(&access.grant.store, record.counts.bytes, record.added);
    tracing::info!(
        "backup {} of {} is {}: {}, {}, {} new, in {}, at {}/data/{}",
        record.id,
        record.series(),
        record.state,
        show::count(record.counts.files, "file"),
        show::size(record.counts.bytes),
        show::size(record.added),
        show::duration(started.elapsed()),
        access.store,
        record.tree
    );
}
