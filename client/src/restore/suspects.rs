//! The files of a restore whose content did not arrive as it is listed.
//!
//! The client cannot tell whether such a file is damaged in the store, or only could not be read.
//! So they are collected until the connection is free again. The server then reads each itself,
//! marks what it finds damaged so that the next backup repairs it, and only then are they named.

use hbackup_os_core::{Spool, pipeline};
use hbackup_proto_core::Entry;
use hbackup_proto_core::wire::Want;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::outcome::RestoreOutcome;
use crate::connect::Session;
use crate::opened::confirm_damage;
use crate::{Error, Result};

/// About how many bytes of wants the server is asked about at once.
const BYTES_PER_BATCH: f32 = 65_536.0;
/// About how many bytes a want takes, apart from its path.
const BYTES_PER_WANT: usize = 64;

/// What was wrong with a file's content.
#[derive(Serialize, Deserialize)]
pub(super) enum Suspicion {
    /// The server gave up on sending it.
    Abandoned { reason: String },
    /// It arrived, but with other digests than the listing's.
    WrongContent,
}

#[derive(Serialize, Deserialize)]
struct SuspectFile {
    want: Want,
    suspicion: Suspicion,
}

/// The suspects so far, to which several threads may add.
#[derive(Default)]
pub(super) struct SuspectFiles {
    /// Most restores have none, so the spool is only made for the first.
    spool: Mutex<Option<Spool<SuspectFile>>>,
}

impl SuspectFiles {
    pub(super) fn add(&self, entry: &Entry, suspicion: Suspicion) -> Result<()> {
        let content = *entry.content().ok_or_else(Error::out_of_turn)?;
        let want = Want {
            id: 0,
            path: entry.path.clone(),
            content,
            offset: 0,
        };
        let mut spool = self.spool.lock();
        let spool = spool.get_or_insert_with(Spool::anywhere);
        spool.push(&SuspectFile { want, suspicion })?;
        Ok(())
    }

    /// Asks the server about the suspects, reports each to `outcome`, and forgets them. No files
    /// may be on their way on `session`.
    pub(super) fn report(&self, session: &mut Session, outcome: &RestoreOutcome) -> Result<()> {
        let Some(spool) = self.spool.lock().take() else {
            return Ok(());
        };
        let part_of_batch = |suspect: &SuspectFile| {
            let bytes = BYTES_PER_WANT + suspect.want.path.as_bytes().len();
            bytes as f32 / BYTES_PER_BATCH
        };
        for batch in pipeline::batches(spool.finish()?, part_of_batch) {
            report_batch(session, outcome, &batch?)?;
        }
        Ok(())
    }
}

fn report_batch(
    session: &mut Session,
    outcome: &RestoreOutcome,
    suspects: &[SuspectFile],
) -> Result<()> {
    let wants: Vec<Want> = suspects
        .iter()
        .map(|suspect| suspect.want.clone())
        .collect();
    let confirmations = confirm_damage(session, &wants)?;
    for (suspect, is_confirmed) in suspects.iter().zip(confirmations) {
        let path = &suspect.want.path;
        match &suspect.suspicion {
            Suspicion::Abandoned { reason } if is_confirmed => outcome.report_damage(path, reason),
            Suspicion::Abandoned { reason } => outcome.report_unreadable(path, reason),
            Suspicion::WrongContent => {
                outcome.report_damage(path, "its content does not match its digests")
            }
        }
    }
    Ok(())
}
