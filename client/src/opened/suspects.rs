//! Tells the server of content that did not arrive as listed. It reads that itself, and marks what
//! it finds damaged, so that the next backup repairs it.

use hbackup_os_core::{Spool, SpoolReader};
use hbackup_proto_core::Entry;
use hbackup_proto_core::wire::{Addition, Batch, Feature, Reply, Want};

use super::Reading;
use crate::connect::Session;
use crate::{Error, Result};

/// Says of each of `suspects`, which are in the open backup, whether it is damaged in the store.
/// One that is not was unreadable to the server, or has been repaired since. A server that cannot be
/// asked leaves every suspicion standing.
pub(crate) fn confirm_damage(session: &mut Session, suspects: &[Want]) -> Result<Vec<bool>> {
    if !session.has(Feature::Suspect) {
        return Ok(vec![true; suspects.len()]);
    }
    let mut confirmed = Vec::new();
    let mut batch = Batch::default();
    for suspect in suspects {
        batch.push(suspect);
        if batch.is_full() {
            confirmed.extend(ask(session, std::mem::take(&mut batch))?);
        }
    }
    if !batch.is_empty() {
        confirmed.extend(ask(session, batch)?);
    }
    if confirmed.len() != suspects.len() {
        return Err(Error::out_of_turn());
    }
    Ok(confirmed)
}

fn ask(session: &mut Session, batch: Batch<Want>) -> Result<Vec<bool>> {
    session.send_addition(&Addition::Suspect(batch))?;
    let Reply::Known(confirmed) = session.receive()? else {
        return Err(Error::out_of_turn());
    };
    match session.receive()? {
        Reply::End => Ok(confirmed),
        _ => Err(Error::out_of_turn()),
    }
}

/// The entries of the open backup whose content is marked as damaged, if the server can tell.
pub(crate) fn marked_entries(reading: &mut Reading) -> Result<SpoolReader<Entry>> {
    if !reading.session.has(Feature::Suspect) {
        return Ok(SpoolReader::empty());
    }
    reading
        .session
        .send_addition(&Addition::Suspect(Batch::default()))?;
    let mut marked = Spool::anywhere();
    loop {
        match reading.session.receive()? {
            Reply::Entries(batch) => marked.append(&batch)?,
            Reply::Damage(what) => reading.damage(what),
            Reply::End => return marked.finish().map_err(Error::from),
            _ => return Err(Error::out_of_turn()),
        }
    }
}
