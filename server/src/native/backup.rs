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
//! arrive between any two messages.

use std::thread;
use std::time::Instant;

use hbackup_os_core::{Spool, SpoolReader, pipeline};
use hbackup_proto_core::listing::Change;
use hbackup_proto_core::wire::{
    self, Addition, Advice, Batch, Begin, ClientMessage, Frame, FrameKind, Parcel, Refusal, Reply,
    Request, RunId,
};
use hbackup_proto_core::{Record, Series, Status, limits, show};
use hbackup_repo::{Built, Draft, Error, Plan, StreamInbox, Uploaded};
use hbackup_transfer::{Connection, FileReceiver, Receiver, ReceiverPool, Sender, Stages};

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
    let mut incoming = Incoming {
        rx: &mut connection.rx,
        streams: FileReceiver::new(draft.stream_inbox()),
    };

    let base = draft.has_base();
    tx.send(&Reply::Ready { base })?;
    let built = receive_listing_and_uploads(draft, &mut incoming, tx)?;
    let uploaded = draft.finish_uploads(built)?;
    send_lacking(&uploaded, tx)?;
    receive_amendments_and_commit(draft, uploaded, incoming)
}

/// Three stages run at once. This thread receives the listing and the parcels. Another works
/// through the listing and sends the needs, and a pool of threads writes the parcels.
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
        stages.run(|| {
            let mut on_parcel = |parcel| pool.dispatch(parcel);
            receive_listing(draft, spool, incoming, &mut on_parcel)?;
            match incoming.next_request(&mut on_parcel)? {
                Request::Uploaded => Ok(()),
                _ => Err(out_of_turn()),
            }
        });
        draft.stop_asking();
        stages.run(|| pool.finish());
        asking.join()
    });
    stages.finish(built)
}

/// Spools the client's changes up to its `Listed`. If that never comes, the spool is dropped
/// unfinished, which stops its reader.
fn receive_listing(
    draft: &Draft,
    mut spool: Spool<Change>,
    incoming: &mut Incoming<'_>,
    on_parcel: &mut impl FnMut(Frame) -> Result<(), wire::Error>,
) -> Result<(), Error> {
    loop {
        match incoming.next_request(on_parcel)? {
            Request::Changes(batch) => {
                draft.reserve_for_listing(batch.as_bytes().len() as u64)?;
                spool.append(&batch)?;
            }
            Request::Listed => break,
            _ => return Err(out_of_turn()),
        }
    }
    spool.finish()?;
    Ok(())
}

/// Adds the listing to the draft as it arrives, and asks for the content that the store lacks.
fn send_needs(draft: &Draft, changes: &SpoolReader<Change>, tx: &Sender) -> Result<Built, Error> {
    let built = draft.add_listing(changes, |needs| tx.send(&Reply::Needs(needs)))?;
    tx.send(&Reply::End)?;
    Ok(built)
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
        match ClientMessage::decode(incoming.next_frame()?)? {
            ClientMessage::Request(Request::Amend(change)) => uploaded.amend(*change)?,
            ClientMessage::Addition(Addition::Incomplete) => draft.note_incomplete(),
            ClientMessage::Addition(Addition::StartOver) => return Ok(BackupEnding::StartingOver),
            ClientMessage::Request(Request::Commit(commit)) => {
                let streams = incoming.streams.finish()?;
                let record = uploaded.commit(commit, &streams)?;
                return Ok(BackupEnding::Committed(Box::new(record)));
            }
            _ => return Err(out_of_turn()),
        }
    }
}

/// What the client sends. Streams are stored as they come, so that no step need think of them.
struct Incoming<'a> {
    rx: &'a mut Receiver,
    streams: FileReceiver<StreamInbox<'a>>,
}

impl Incoming<'_> {
    /// The next frame that is no part of a stream.
    fn next_frame(&mut self) -> Result<Frame, Error> {
        loop {
            let frame = self.rx.receive()?;
            if frame.kind != FrameKind::Parcel || frame.channel != Parcel::STREAM {
                return Ok(frame);
            }
            self.streams.receive(frame)?;
        }
    }

    /// The next request. The parcels that come before it go to `on_parcel`.
    fn next_request(
        &mut self,
        on_parcel: &mut impl FnMut(Frame) -> Result<(), wire::Error>,
    ) -> Result<Request, Error> {
        loop {
            let frame = self.next_frame()?;
            if frame.kind != FrameKind::Parcel {
                return Ok(frame.into_message()?);
            }
            on_parcel(frame)?;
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
