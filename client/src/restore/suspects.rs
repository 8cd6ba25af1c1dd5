//! The files of a restore whose content did not arrive. They are named at its end, once the server
//! has said which are damaged, and has marked those for repairing.

use hbackup_os_core::{Spool, pipeline};
use hbackup_proto_core::Entry;
use hbackup_proto_core::wire::Want;
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use super::RestoreOutcome;
use crate::connect::Session;
use crate::error::spooled;
use crate::opened::confirm_damage;
use crate::{Error, Result};

/// Bytes of paths that the server is asked about at once.
const BATCH: f32 = 65_536.0;

#[derive(Serialize, Deserialize)]
pub(super) enum Suspicion {
    /// The server gave up on it, for this reason.
    Abandoned(String),
    WrongContent,
}

/// The spool is made for the first.
#[derive(Default)]
pub(super) struct SuspectFiles(Mutex<Option<Spool<(Want, Suspicion)>>>);

impl SuspectFiles {
    pub(super) fn add(&self, entry: &Entry, symptom: Suspicion) -> Result<()> {
        let content = *entry.content().ok_or_else(Error::out_of_turn)?;
        let want = Want {
            id: 0,
            path: entry.path.clone(),
            content,
            offset: 0,
        };
        let mut slot = self.0.lock();
        let spool = match &mut *slot {
            Some(spool) => spool,
            None => slot.insert(Spool::anywhere()),
        };
        spool.push(&(want, symptom)).map_err(Error::from)
    }

    pub(super) fn report(self, session: &mut Session, outcome: &RestoreOutcome) -> Result<()> {
        let Some(spool) = self.0.into_inner() else {
            return Ok(());
        };
        let suspects = spooled(spool.finish()?);
        let share =
            |(want, _): &(Want, Suspicion)| (64 + want.path.as_bytes().len()) as f32 / BATCH;
        for batch in pipeline::batches(suspects, share) {
            let (wants, symptoms): (Vec<Want>, Vec<Suspicion>) = batch?.into_iter().unzip();
            let confirmed = confirm_damage(session, &wants)?;
            for ((want, symptom), is_confirmed) in wants.iter().zip(symptoms).zip(confirmed) {
                match symptom {
                    Suspicion::Abandoned(why) if is_confirmed => outcome.damaged(&want.path, &why),
                    Suspicion::Abandoned(why) => outcome.unreadable(&want.path, &why),
                    Suspicion::WrongContent => {
                        outcome.damaged(&want.path, "its content does not match its digests")
                    }
                }
            }
        }
        Ok(())
    }
}
