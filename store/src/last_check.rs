//! `last-check.json`: the result of the last check that ran to its end.

use hbackup_os_core::Context;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{PlainStore, Result};

const LAST_CHECK: &[u8] = b"last-check.json";

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LastCheck {
    pub time: Timestamp,
    /// `full`, `quick`, or a part such as `3/7`.
    pub scope: String,
    pub objects: u64,
    pub bytes: u64,
    /// Faults that it found and did not repair.
    pub damage: u64,
}

impl PlainStore {
    pub(crate) fn last_check(&self) -> Option<LastCheck> {
        serde_json::from_slice(&self.root.read(LAST_CHECK, 4096).ok()?).ok()
    }

    pub fn note_check(&self, check: &LastCheck) -> Result<()> {
        let json = serde_json::to_vec_pretty(check).expect("it is plain data");
        Ok(self
            .root
            .write_durably(LAST_CHECK, &json, 0o600)
            .doing("write", "last-check.json")?)
    }
}
