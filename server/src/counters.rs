//! What this process has done since it started. All other metrics are read from the stores.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub(super) backups: u64,
    pub(super) failures: u64,
    pub(super) received: u64,
    pub(super) deduplicated: u64,
}

static TALLIES: Mutex<BTreeMap<PathBuf, Tally>> = Mutex::new(BTreeMap::new());
pub(super) static REFUSED_LOGINS: AtomicU64 = AtomicU64::new(0);
pub(super) static DAMAGED_READS: AtomicU64 = AtomicU64::new(0);

pub(super) fn tally_of(store: &Path) -> Tally {
    TALLIES.lock().get(store).copied().unwrap_or_default()
}

/// A backup of `bytes`, of which `added` were new to the store.
pub(crate) fn count_backup(store: &Path, bytes: u64, added: u64) {
    let mut tallies = TALLIES.lock();
    let tally = tallies.entry(store.to_owned()).or_default();
    tally.backups += 1;
    tally.received = tally.received.saturating_add(added);
    tally.deduplicated = tally
        .deduplicated
        .saturating_add(bytes.saturating_sub(added));
}

pub(crate) fn count_failure(store: &Path) {
    TALLIES.lock().entry(store.to_owned()).or_default().failures += 1;
}

pub(crate) fn count_refused_login() {
    REFUSED_LOGINS.fetch_add(1, Ordering::Relaxed);
}

pub(crate) fn count_damaged_read() {
    DAMAGED_READS.fetch_add(1, Ordering::Relaxed);
}
