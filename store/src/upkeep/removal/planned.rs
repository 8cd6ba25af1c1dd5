//! The backups that a dry run would remove.

use std::collections::HashSet;

use hbackup_proto_core::{Record, Sha256};

/// A set of backups that are to be counted as removed. It keeps only a digest of each, so that all
/// of a large store's fit in memory.
#[doc(hidden)]
#[derive(Default)]
pub struct PlannedRemovals {
    keys: HashSet<Sha256>,
}

impl PlannedRemovals {
    pub fn insert(&mut self, record: &Record) {
        self.keys.insert(key_of(record));
    }

    pub(super) fn contains(&self, record: &Record) -> bool {
        // A real sweep asks an empty set about every record, and need not hash those.
        !self.is_empty() && self.keys.contains(&key_of(record))
    }

    pub(super) fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }
}

/// Two series can have one id, but never one tree. So the two together tell a backup from all
/// others.
fn key_of(record: &Record) -> Sha256 {
    Sha256::of(&[record.id.as_str().as_bytes(), record.tree.as_bytes()].concat())
}
