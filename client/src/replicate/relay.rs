//! Carries content between two stores: the receiver's needs go to the source as wants, and the
//! source's parcels come back as they are.

use std::collections::HashMap;
use std::thread;

use hbackup_os_core::pipeline;
use hbackup_proto_core::wire::{Batch, Reply, Request, Want};
use hbackup_transfer::Sender;

use super::meter::Meter;
use crate::backup::needs::Needs;
use crate::cache::Item;
use crate::connect::{Incoming, Session};
use crate::{Error, Result};

/// Bytes of wants in one request.
const WANTS: usize = 24 << 10;

/// Says whether the receiver resumed any file that an interrupted run had begun.
pub(super) fn relay(
    source: &mut Session,
    needs: Needs<'_>,
    receiver: &Sender,
    meter: &Meter,
) -> Result<bool> {
    let tx = source.sender();
    thread::scope(|scope| {
        let asking = scope.spawn(|| ask(&tx, needs, meter).inspect_err(|_| tx.abort()));
        // The receiver's end of the needs must close too, or the thread that asks would wait on.
        // If it is the receiver that has gone, its last word must still be read.
        let passed = pass_on(source, receiver, meter).inspect_err(|_| {
            tx.abort();
            if !receiver.is_closed() {
                receiver.abort();
            }
        });
        let asked = pipeline::join(asking);
        let has_resumed = matches!(asked, Ok(true));
        Error::first_cause([passed.err(), asked.err()])?;
        Ok(has_resumed)
    })
}

fn ask(source: &Sender, mut needs: Needs<'_>, meter: &Meter) -> Result<bool> {
    let mut wants = Batch::default();
    let mut has_resumed = false;
    loop {
        match needs.next(if wants.is_empty() {
            hbackup_transfer::Wait::UntilReady
        } else {
            hbackup_transfer::Wait::No
        })? {
            Some((need, Item { entry, .. })) => {
                let content = *entry.content().ok_or_else(Error::out_of_turn)?;
                meter.asked(content.size - need.offset);
                has_resumed |= need.offset > 0;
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
            None if wants.is_empty() => {
                source.send(&Request::WantsDone)?;
                return Ok(has_resumed);
            }
            None => {}
        }
        source.send(&Request::Want(std::mem::take(&mut wants)))?;
    }
}

fn pass_on(source: &mut Session, receiver: &Sender, meter: &Meter) -> Result<()> {
    let mut squeezers = HashMap::new();
    loop {
        match source.incoming()? {
            Incoming::Parcel(frame) => {
                meter.passed(&frame);
                let compression = squeezers
                    .entry(frame.channel)
                    .or_insert_with(|| receiver.compression_policy());
                receiver.send_parcel(frame, compression)?;
            }
            Incoming::Reply(Reply::End) => return Ok(()),
            Incoming::Reply(_) => return Err(Error::out_of_turn()),
        }
    }
}
