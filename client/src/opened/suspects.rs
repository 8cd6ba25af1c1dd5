//! Tells the server of content that did not arrive as listed. It reads that itself, and marks what
//! it finds damaged, so that the next backup mends it.

use hbackup_proto::wire::{Addition, Batch, Feature, Reply, Want};

use crate::connect::Connection;
use crate::{Error, Result};

/// Says of each of `suspects`, which are in the open backup, whether it is damaged in the store.
/// One that is not was unreadable to the server, or has been mended since. A server that cannot be
/// asked leaves every suspicion standing.
pub(crate) fn confirm_damage(connection: &mut Connection, suspects: &[Want]) -> Result<Vec<bool>> {
    if !connection.has(Feature::Suspect) {
        return Ok(vec![true; suspects.len()]);
    }
    let mut confirmed = Vec::new();
    let mut batch = Batch::default();
    for suspect in suspects {
        batch.push(suspect);
        if batch.is_full() {
            confirmed.extend(ask(connection, std::mem::take(&mut batch))?);
        }
    }
    if !batch.is_empty() {
        confirmed.extend(ask(connection, batch)?);
    }
    if confirmed.len() != suspects.len() {
        return Err(Error::out_of_turn());
    }
    Ok(confirmed)
}

fn ask(connection: &mut Connection, batch: Batch<Want>) -> Result<Vec<bool>> {
    connection.send_addition(&Addition::Suspect(batch))?;
    let Reply::Known(confirmed) = connection.receive()? else {
        return Err(Error::out_of_turn());
    };
    match connection.receive()? {
        Reply::End => Ok(confirmed),
        _ => Err(Error::out_of_turn()),
    }
}
