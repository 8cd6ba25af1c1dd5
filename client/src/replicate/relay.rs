//! Carries content between two stores: the receiver's needs go to the source as wants, and the
//! source's parcels come back as they are.

use std::collections::HashMap;
use std::thread;

use hbackup_os::pipeline;
use hbackup_os::terminal::Progress;
use hbackup_proto::wire::{Batch, Reply, Request, Sender, Want};

use crate::backup::session::Needs;
use crate::cache::Item;
use crate::connect::{Connection, Incoming};
use crate::{Error, Result};

/// Bytes of wants in one request.
const WANTS: usize = 24 << 10;

pub(super) fn relay(
    source: &mut Connection,
    needs: Needs<'_>,
    receiver: &Sender,
    progress: &Progress,
) -> Result<()> {
    let tx = source.sender();
    thread::scope(|scope| {
        let asking = scope.spawn(|| ask(&tx, needs, progress).inspect_err(|_| tx.abort()));
        // The receiver's end of the needs must close too, or the thread that asks would wait on.
        // If it is the receiver that has gone, its last word must still be read.
        let passed = pass_on(source, receiver).inspect_err(|_| {
            tx.abort();
            if !receiver.is_closed() {
                receiver.abort();
            }
        });
        Error::first_cause([passed.err(), pipeline::join(asking).err()])
    })
}

fn ask(source: &Sender, mut needs: Needs<'_>, progress: &Progress) -> Result<()> {
    let mut wants = Batch::default();
    loop {
        match needs.next(wants.is_empty())? {
            Some((need, Item { entry, .. })) => {
                let content = *entry.content().ok_or_else(Error::out_of_turn)?;
                progress.expect(content.size);
                progress.advance(content.size);
                wants.push(&Want {
                    id: need.index,
                    path: entry.path,
                    content,
                    offset: need.offset,
                });
                if wants.as_bytes().len() < WANTS {
                    continue;
                }
            }
            None if wants.is_empty() => return Ok(source.send(&Request::WantsDone)?),
            None => {}
        }
        source.send(&Request::Want(std::mem::take(&mut wants)))?;
    }
}

fn pass_on(source: &mut Connection, receiver: &Sender) -> Result<()> {
    let mut squeezers = HashMap::new();
    loop {
        match source.incoming()? {
            Incoming::Parcel(frame) => {
                let squeezer =
                    squeezers.entry(frame.channel).or_insert_with(|| receiver.squeezer());
                receiver.send_parcel(frame, squeezer)?;
            }
            Incoming::Reply(Reply::End) => return Ok(()),
            Incoming::Reply(_) => return Err(Error::out_of_turn()),
        }
    }
}
