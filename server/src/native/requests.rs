//! Answers a session's requests one after another, on the session's own thread. The first error
//! ends the session.

use hbackup_os_core::{Errno, is_errno, pipeline};
use hbackup_proto_core::wire::{Addition, Advice, Batch, ClientMessage, Refusal, Reply, Request};
use hbackup_proto_core::{Record, Right};
use hbackup_repo::Error;
use hbackup_transfer::{Connection, Sender};
use tokio_util::sync::CancellationToken;

use super::read::ReadingState;
use super::{backup, out_of_turn};
use crate::access::Access;
use crate::{counters, service};

/// Answers requests until the client leaves or one fails. A client that is still there is told why.
pub(super) fn serve(access: &Access, mut connection: Connection, stopping: &CancellationToken) {
    let Err(error) = answer_all(access, &mut connection) else {
        return;
    };
    let refusal = if is_lack_of_threads(&error) {
        refuse_for_lack_of_threads()
    } else if !error.is_disconnection() {
        tracing::warn!(user = %access.grant.user, "refused: {error}");
        error.refusal()
    } else if stopping.is_cancelled() {
        // The stop has interrupted the receiving, and the client is still listening.
        Refusal::failed("the server is stopping").with(Advice::Reconnect)
    } else {
        tracing::debug!("{error}");
        return;
    };
    connection.tx.send(&Reply::Refused(refusal)).ok();
}

/// The protocol has no goodbye, so even a session that goes well ends with a disconnection.
fn answer_all(access: &Access, connection: &mut Connection) -> Result<(), Error> {
    let mut reading = ReadingState::default();
    let mut runner = None;
    loop {
        match ClientMessage::decode(connection.rx.receive()?)? {
            ClientMessage::Addition(Addition::Run(id)) => runner = Some(id),
            ClientMessage::Request(Request::Begin(begin)) => {
                if let Err(error) = backup::receive(access, *begin, runner, connection) {
                    counters::count_failure(&access.grant.store);
                    return Err(error);
                }
            }
            ClientMessage::Request(Request::Offer(records)) => {
                answer_offer(access, records, &connection.tx)?;
            }
            ClientMessage::Request(request) => {
                let readers = access.readers()?;
                reading.answer(&readers, request, connection)?;
            }
            ClientMessage::Addition(Addition::Suspect(suspects)) => {
                access.require(Right::Read)?;
                reading.answer_suspects(suspects, &connection.tx)?;
            }
            // The others belong within a backup.
            ClientMessage::Addition(_) => return Err(out_of_turn()),
        }
    }
}

/// Says of each of another store's backups whether this store has it already.
fn answer_offer(access: &Access, records: Batch<Record>, tx: &Sender) -> Result<(), Error> {
    let writer = access.writer(&[Right::Replicate])?;
    let mut known = Vec::new();
    for record in records {
        known.push(writer.has_replica(&record?)?);
    }
    tx.send(&Reply::Known(known))?;
    Ok(())
}

fn is_lack_of_threads(error: &Error) -> bool {
    match error {
        Error::Wire(error) => pipeline::is_out_of_threads(error),
        Error::Io(error) => is_errno(&error.source, Errno::AGAIN),
        _ => false,
    }
}

/// Logs, and returns, the refusal of a client for which no thread can be started.
pub(super) fn refuse_for_lack_of_threads() -> Refusal {
    tracing::warn!("a client must come back later, since no more threads can be started");
    service::out_of_threads()
}
