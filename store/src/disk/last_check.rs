//! `last-check.json`: the result of the last check that ran to its end.

use hbackup_os_core::Context;
use hbackup_repo::LastCheck;

use crate::{PlainStore, Result};

const LAST_CHECK: &[u8] = b"last-check.json";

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
