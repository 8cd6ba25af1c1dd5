//! Sends the content that a client wants from an open backup, on several channels at once. The
//! client verifies it, so it is not hashed here.

use std::collections::VecDeque;
use std::thread;

use hbackup_os_core::is_exhaustion;
use hbackup_os_core::pipeline;
use hbackup_proto_core::wire::{Batch, Request, Want};
use hbackup_repo::{Backup, Contents, Error};
use hbackup_transfer::{
    Connection, ContentSource, FileSender, OutgoingFile, Receiver, Sender, Stages, Wait,
};

use super::out_of_turn;

/// How many batches of wants may wait for a channel. That is more than a client's window holds.
const QUEUED_BATCHES: usize = 256;
/// The most bytes in one batch of wants.
const LARGEST_BATCH: usize = 512 << 10;

type OutgoingContent = OutgoingFile<Box<dyn ContentSource>>;

/// Sends the content of `first`, and of the wants that follow it up to `WantsDone`.
pub(super) fn send(
    backup: &dyn Backup,
    first: Batch<Want>,
    connection: &mut Connection,
) -> Result<(), Error> {
    let tx = &connection.tx;
    let (queue, queued) = crossbeam_channel::bounded(QUEUED_BATCHES);
    // This ends the receiving, which closes the queue, and so ends the other channels too.
    let stages = Stages::new(|_| tx.interrupt());

    let received = thread::scope(|scope| {
        for channel in 0..pipeline::workers() as u8 {
            let queued = queued.clone();
            let send = move || send_on_channel(backup, channel, &queued, tx);
            // If threads are scarce, the first channel does all the work.
            if channel == 0 {
                stages.spawn(scope, send);
            } else {
                stages.spawn_if_possible(scope, send);
            }
        }
        drop(queued);
        stages.run(|| receive_wants(first, &mut connection.rx, queue))
    });
    stages.finish(received)
}

/// Queues each batch of wants for whichever channel is free next.
fn receive_wants(
    first: Batch<Want>,
    rx: &mut Receiver,
    queue: crossbeam_channel::Sender<Batch<Want>>,
) -> Result<(), Error> {
    let mut wants = first;
    loop {
        if wants.as_bytes().len() > LARGEST_BATCH {
            return Err(out_of_turn());
        }
        // Sending fails only if every channel has failed, and then so does the next receive.
        queue.send(wants).ok();
        match rx.receive()?.into_message()? {
            Request::Want(more) => wants = more,
            Request::WantsDone => return Ok(()),
            _ => return Err(out_of_turn()),
        }
    }
}

/// Sends the content of the batches that this channel takes from `queued`, until that closes.
fn send_on_channel(
    backup: &dyn Backup,
    channel: u8,
    queued: &crossbeam_channel::Receiver<Batch<Want>>,
    tx: &Sender,
) -> Result<(), Error> {
    let mut contents = backup.open_contents()?;
    let mut wants = Batch::default();
    let next_file = |wait: Wait| loop {
        if let Some(want) = wants.next() {
            let file = open_wanted(contents.as_mut(), want?)?;
            return Ok(Some(file));
        }
        let Some(batch) = wait.next_batch(queued) else {
            return Ok(None);
        };
        wants = batch;
        // A want that does not decode is an error when its turn comes.
        let upcoming = wants.clone().flatten();
        contents.prefetch(&mut upcoming.map(|want| want.content));
    };
    FileSender::new(tx, channel, &|_| {}).send_all(next_file)
}

/// A file that cannot be opened is abandoned, and the others go on. A lack of descriptors or memory
/// ends the session instead, since a client takes what is abandoned for damaged.
fn open_wanted(contents: &mut dyn Contents, want: Want) -> Result<OutgoingContent, Error> {
    let file = match contents.open_content(&want.path, &want.content) {
        Err(error) if is_exhaustion(&error) => {
            let error = hbackup_os_core::Error::new("open the stored file", &want.path, error);
            return Err(error.into());
        }
        file => file,
    };
    Ok(OutgoingFile {
        id: want.id,
        file,
        offset: want.offset.min(want.content.size),
        size: want.content.size,
        known: VecDeque::new(),
    })
}
