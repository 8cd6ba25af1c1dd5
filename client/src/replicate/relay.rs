//! Carries content between two stores: the receiver's needs go to the source as wants, and the
//! source's parcels come back as they are.
//!
//! Two stages run at once, and a failure of either must wake the other:
//!
//! - The stage that passes parcels on waits for the source, or for the receiver to take a parcel.
//!   Any failure ends the connection to the source, which it notices at its next read.
//! - The stage that asks waits for the source to take its wants, or for the receiver's needs. Those
//!   end only with the receiver's connection, so that is ended too once the passing has failed.

use std::collections::HashMap;
use std::{mem, thread};

use hbackup_proto_core::wire::{Batch, Reply, Request, Want};
use hbackup_transfer::{Sender, Stages, Wait};

use super::meter::ReplicationMeter;
use crate::backup::needs::Needs;
use crate::connect::{Received, Session};
use crate::{Error, Result};

/// A request is sent once it has this many bytes of wants.
const FULL_REQUEST_BYTES: usize = 24 << 10;

/// What is known once all content has been relayed.
pub(super) struct Relayed {
    /// Whether the receiver has resumed any file that an interrupted run had begun.
    pub(super) has_resumed: bool,
}

/// Answers all of `needs` from the backup that is open at `source`. After an error, neither
/// connection can be used again.
pub(super) fn relay(
    source: &mut Session,
    needs: Needs<'_>,
    receiver: &Sender,
    meter: &ReplicationMeter,
) -> Result<Relayed> {
    let to_source = source.sender();
    // The receiver is left alone here. Parcels that have arrived can then still be passed on, and
    // behind them may be the source's reason for hanging up.
    let stages = Stages::new(|_symptom| to_source.abort());
    let relayed = thread::scope(|scope| {
        let asking = stages.spawn(scope, || ask(&to_source, needs, meter));
        let passed = stages.run(|| pass_on(source, receiver, meter));
        // If it is the receiver that has gone, its needs end by themselves, and its reason must
        // still be read.
        if passed.is_none() && !receiver.is_closed() {
            receiver.abort();
        }
        asking.join()
    });
    stages.finish(relayed)
}

/// Sends the source a want for each need, and then says that there are no more.
fn ask(source: &Sender, mut needs: Needs<'_>, meter: &ReplicationMeter) -> Result<Relayed> {
    let mut has_resumed = false;
    let mut wants = Batch::default();
    // Only the first need of a request is waited for. The receiver may have no more to say until
    // it has been sent the content of those before.
    let mut wait = Wait::UntilReady;
    loop {
        if let Some((need, item)) = needs.next(wait)? {
            let content = *item.entry.content().ok_or_else(Error::out_of_turn)?;
            meter.count_asked(content.size - need.offset);
            has_resumed |= need.offset > 0;
            wants.push(&Want {
                id: need.index,
                path: item.entry.path,
                content,
                offset: need.offset,
            });
            if wants.as_bytes().len() < FULL_REQUEST_BYTES {
                wait = Wait::No;
                continue;
            }
        }
        if wants.is_empty() {
            break;
        }
        source.send(&Request::Want(mem::take(&mut wants)))?;
        wait = Wait::UntilReady;
    }
    source.send(&Request::WantsDone)?;
    Ok(Relayed { has_resumed })
}

/// Passes the source's parcels to the receiver, each on its own channel, until the source ends
/// them.
fn pass_on(source: &mut Session, receiver: &Sender, meter: &ReplicationMeter) -> Result<()> {
    let mut compression_by_channel = HashMap::new();
    loop {
        match source.incoming()? {
            Received::Parcel(frame) => {
                meter.count_passed(&frame);
                let compression = compression_by_channel
                    .entry(frame.channel)
                    .or_insert_with(|| receiver.compression_policy());
                receiver.send_parcel(frame, compression)?;
            }
            Received::Reply(Reply::End) => return Ok(()),
            Received::Reply(_) => return Err(Error::out_of_turn()),
        }
    }
}
