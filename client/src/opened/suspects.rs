//! Tells the server of content that has not arrived as it was listed. The server reads that content
//! itself, and marks what it finds damaged, so that the next backup repairs it.

use std::mem;

use hbackup_proto_core::wire::{Addition, Batch, Feature, Reply, Want};

use crate::connect::Session;
use crate::{Error, Result};

/// Says of each of `suspects`, which are in the open backup, whether it is damaged in the store.
/// One that is not was unreadable to the server, or has been repaired since. If the server cannot
/// be asked, all count as damaged.
pub(crate) fn confirm_damage(session: &mut Session, suspects: &[Want]) -> Result<Vec<bool>> {
    if !session.has(Feature::Suspect) {
        return Ok(vec![true; suspects.len()]);
    }
    let mut confirmed = Vec::new();
    let mut batch = Batch::default();
    for suspect in suspects {
        batch.push(suspect);
        if batch.is_full() {
            confirmed.extend(confirm_batch(session, mem::take(&mut batch))?);
        }
    }
    // An empty batch would be another request, namely for the entries that are marked.
    if !batch.is_empty() {
        confirmed.extend(confirm_batch(session, batch)?);
    }
    if confirmed.len() != suspects.len() {
        return Err(Error::out_of_turn());
    }
    Ok(confirmed)
}

fn confirm_batch(session: &mut Session, suspects: Batch<Want>) -> Result<Vec<bool>> {
    session.send_addition(&Addition::Suspect(suspects))?;
    let Reply::Known(confirmed) = session.receive()? else {
        return Err(Error::out_of_turn());
    };
    let Reply::End = session.receive()? else {
        return Err(Error::out_of_turn());
    };
    Ok(confirmed)
}
