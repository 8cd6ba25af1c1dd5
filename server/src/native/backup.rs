//! Receives one backup: routes the client's frames to the stages of a `Draft`.

use std::thread;
use std::time::Instant;

use hbackup_os_core::{Spool, pipeline};
use hbackup_proto_core::wire::{
    self, Addition, Advice, Batch, Begin, ClientMessage, Frame, FrameKind, Parcel, Refusal, Reply,
    Request, RunId,
};
use hbackup_proto_core::{Record, Status, limits, show};
use hbackup_store::{Built, Draft, Error, Plan, StreamInbox};
use hbackup_transfer::{Connection, FileReceiver, ReceiverPool};

use super::{is_out_of_threads, out_of_turn};
use crate::access::Access;

type Streams<'a> = FileReceiver<StreamInbox<'a>>;

pub(super) fn receive(
    access: &Access,
    Begin { purpose, base }: Begin,
    runner: Option<RunId>,
    connection: &mut Connection,
) -> Result<(), Error> {
    let (started, writer) = (Instant::now(), access.writer_for(&purpose)?);
    let _owner = access.store.act_as_owner()?;
    let plan = Plan {
        user: access.grant.user.clone(),
        isolated: access.is_published(&purpose),
        purpose,
        base,
    };
    let series = plan.series();
    let failed = |error: &Error| tracing::warn!("the backup of {series} failed: {error}");
    let Some(draft) = writer.begin_job(plan, runner).inspect_err(failed)? else {
        let message = format!("a backup of the same source as {series} is already running");
        tracing::info!("refused: {message}");
        let refusal = Refusal {
            status: Status::Busy,
            advice: Advice::GiveUp,
            message,
        };
        return Ok(connection.tx.send(&Reply::Refused(refusal))?);
    };
    let record = match run(&draft, connection) {
        Ok(Ending::Committed(record)) => *record,
        Ok(Ending::StartingOver) => {
            // As after a lost connection, the uploads wait for the next try.
            draft.abandon(wire::Error::Closed.into());
            return Ok(());
        }
        Err(error) => return Err(draft.abandon(error)).inspect_err(failed),
    };
    drop(draft);
    crate::metrics::count_backup(&access.grant.store, record.counts.bytes, record.added);
    tracing::info!(
        "backup {} of {series} is {}: {}, {}, {} new, in {}, at {}/data/{}",
        record.id,
        record.state,
        show::count(record.counts.files, "file"),
        show::size(record.counts.bytes),
        show::size(record.added),
        show::duration(started.elapsed()),
        access.store,
        record.tree
    );
    Ok(connection.tx.send(&Reply::Committed(record.into()))?)
}

enum Ending {
    Committed(Box<Record>),
    /// The client has found more in its source, and will offer a new listing.
    StartingOver,
}

fn run(draft: &Draft, connection: &mut Connection) -> Result<Ending, Error> {
    connection.tx.send(&Reply::Ready {
        base: draft.has_base(),
    })?;
    let mut streams = FileReceiver::new(draft.stream_inbox());
    let built = take_listing_and_uploads(draft, connection, &mut streams)?;
    let mut settled = draft.settle(built)?;
    for indices in pipeline::batches(settled.lacking(), |_| 1.0 / 4096.0) {
        connection
            .tx
            .send(&Reply::Retry(Batch::from_iter(indices?)))?;
    }
    connection.tx.send(&Reply::End)?;
    loop {
        match ClientMessage::decode(next_frame(connection, &mut streams)?)? {
            ClientMessage::Request(Request::Amend(change)) => settled.amend(*change)?,
            ClientMessage::Request(Request::Commit(commit)) => {
                let record = settled.commit(commit, &streams.finish()?)?;
                return Ok(Ending::Committed(record.into()));
            }
            ClientMessage::Addition(Addition::Incomplete) => draft.note_incomplete(),
            ClientMessage::Addition(Addition::StartOver) => return Ok(Ending::StartingOver),
            _ => return Err(out_of_turn()),
        }
    }
}

/// The next frame that is not part of a stream.
fn next_frame(connection: &mut Connection, streams: &mut Streams<'_>) -> Result<Frame, Error> {
    loop {
        match connection.rx.receive()? {
            frame if frame.kind == FrameKind::Parcel && frame.channel == Parcel::STREAM => {
                streams.receive(frame)?
            }
            frame => return Ok(frame),
        }
    }
}

/// Changes go to a spool, so that a builder that waits for uploads never holds those uploads up.
fn take_listing_and_uploads(
    draft: &Draft,
    connection: &mut Connection,
    streams: &mut Streams<'_>,
) -> Result<Built, Error> {
    let tx = connection.tx.clone();
    let wake = || tx.interrupt();
    let spool = Spool::new(&draft.scratch())?;
    let (changes, mut spool) = (spool.reader(), Some(spool));
    thread::scope(|scope| {
        let builder = pipeline::spawn(scope, || {
            let built = draft.build(changes, |needs| tx.send(&Reply::Needs(needs)));
            built
                .and_then(|built| Ok(tx.send(&Reply::End).map(|()| built)?))
                .inspect_err(|_| wake())
        })?;
        let mut lanes = ReceiverPool::new(scope, limits::CHANNELS, || draft.inbox(), &wake);
        let mut route = || loop {
            let frame = next_frame(connection, streams)?;
            if frame.kind == FrameKind::Parcel {
                lanes.dispatch(frame)?;
                continue;
            }
            match (frame.into_message()?, &mut spool) {
                (Request::Changes(batch), Some(spool)) => {
                    draft.reserve_for_listing(batch.as_bytes().len() as u64)?;
                    spool.append(&batch)?;
                }
                (Request::Listed, Some(_)) => drop(spool.take().map(|it| it.finish()).transpose()?),
                (Request::Uploaded, None) => return Ok(()),
                _ => return Err(out_of_turn()),
            }
        };
        let routed = route();
        drop(spool);
        draft.interrupt();
        let (unpacked, built) = (lanes.finish(), pipeline::join(builder));
        // A stage that fails looks to the others like a lost connection, so its own error comes first.
        match (routed, unpacked, built) {
            (Ok(()), Ok(()), built) => built,
            (routed, unpacked, built) => {
                let is_echo = |error: &Error| error.is_disconnection() && !is_out_of_threads(error);
                let errors = [routed.err(), unpacked.err(), built.err()]
                    .into_iter()
                    .flatten();
                Err(errors.min_by_key(is_echo).unwrap_or_else(out_of_turn))
            }
        }
    })
}
