//! Runs the stages that fetch files, all at once:
//!
//! | Stage     | Thread          | May wait for                     | Woken after a failure by   |
//! |-----------|-----------------|----------------------------------|----------------------------|
//! | asking    | its own         | the connection, room in a window | the abort, closing windows |
//! | receiving | the caller's    | the connection, a busy writer    | the abort, that writer     |
//! | writing   | one per channel | its next parcel                  | the end of the pool        |
//! | flushing  | its own         | the next call for a flush        | the end of the pool        |
//!
//! A failure of any of the first three ends the receiving, since the connection is aborted or has
//! broken already. However the receiving ends, it is followed by closing the windows and ending the
//! pool. So no stage waits for ever.

use std::thread;

use hbackup_os_core::{Context, pipeline};
use hbackup_proto_core::wire::{self, Frame, Reply};
use hbackup_proto_core::{RelPath, limits};
use hbackup_transfer::{ReceiverPool, Stages, Symptom};

use super::files::ArrivingFiles;
use super::flush::{self, FlushPacer};
use super::target::RestoreTarget;
use super::wants::{WantSender, WantWindows};
use crate::Error;
use crate::connect::{Received, Session};

/// Writes the files that `ask` asks for to `target`. `ask` runs on a thread of its own, and must
/// end with [`WantSender::finish`].
///
/// On success each of those files is either in its place or noted as missing. After an error the
/// session is of no more use.
pub(super) fn files(
    session: &mut Session,
    target: &RestoreTarget<'_>,
    ask: impl FnOnce(WantSender<'_>) -> Result<(), Error> + Send,
) -> Result<(), Error> {
    let tx = session.sender();
    let abort = || tx.abort();
    let windows = WantWindows::default();
    // If the connection has failed, the receiving finds out by itself, and may yet learn why.
    let stages = Stages::new(|symptom| match symptom {
        Symptom::Cause | Symptom::Stopped => abort(),
        Symptom::BrokenConnection | Symptom::ClosedConnection => {}
    });

    let fetched = thread::scope(|scope| {
        // A failed flush does not stop the others. It fails the restore once they have ended.
        let (pacer, calls) = FlushPacer::new();
        let flush_early = || flush::flush_early(&target.volumes, calls);
        let flushing = stages.run(|| Ok(pipeline::spawn(scope, flush_early)?))?;
        let asking = stages.spawn(scope, || ask(WantSender::new(&tx, &windows)));
        let windows = &windows;
        let new_writer = move || ArrivingFiles::new(target, windows, pacer.clone());
        let mut pool = ReceiverPool::new(scope, limits::CHANNELS, new_writer, &abort);

        let received = receive_parcels(session, |parcel| pool.dispatch(parcel));
        if received.is_err() {
            abort();
        }
        windows.close();
        // A writer's error counts first, since its parcel came before whatever ended the receiving.
        stages.run(|| pool.finish());
        stages.run(|| received);
        asking.join();
        let shown = target.outcome.show(&RelPath::root());
        stages.run(|| Ok(pipeline::join(flushing).doing("flush", shown)?))
    });
    stages.finish(fetched)?;

    // A server that ends without answering every want must not pass for one that has sent it all.
    if !windows.is_everything_answered() {
        return Err(Error::out_of_turn());
    }
    Ok(())
}

/// Hands each parcel to `on_parcel`, until the server says that it has sent all that was wanted.
fn receive_parcels(
    session: &mut Session,
    mut on_parcel: impl FnMut(Frame) -> Result<(), wire::Error>,
) -> Result<(), Error> {
    loop {
        match session.incoming()? {
            Received::Parcel(parcel) => on_parcel(parcel)?,
            Received::Reply(Reply::End) => return Ok(()),
            Received::Reply(_) => return Err(Error::out_of_turn()),
        }
    }
}
