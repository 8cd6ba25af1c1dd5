//! Counts what this process has done since it started. The front ends add to the counters, and
//! `metrics` shows them. All other metrics are read from the stores.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use parking_lot::Mutex;

static BY_STORE: Mutex<BTreeMap<PathBuf, StoreCounters>> = Mutex::new(BTreeMap::new());
static REFUSED_LOGINS: AtomicU64 = AtomicU64::new(0);
static DAMAGED_READS: AtomicU64 = AtomicU64::new(0);

#[derive(Clone, Copy, Default)]
pub(crate) struct StoreCounters {
    /// Backups that were committed.
    pub(crate) backups: u64,
    /// Backups that began and were not committed.
    pub(crate) failures: u64,
    /// The content of committed backups that was new to the store.
    pub(crate) received_bytes: u64,
    /// The rest of their content.
    pub(crate) deduplicated_bytes: u64,
}

/// Counts a committed backup of `bytes`, of which `added` were new to the store.
pub(crate) fn count_backup(store: &Path, bytes: u64, added: u64) {
    let deduplicated = bytes.saturating_sub(added);
    let mut by_store = BY_STORE.lock();
    let counters = by_store.entry(store.to_owned()).or_default();
    counters.backups += 1;
    counters.received_bytes = counters.received_bytes.saturating_add(added);
    counters.deduplicated_bytes = counters.deduplicated_bytes.saturating_add(deduplicated);
}

pub(crate) fn count_failure(store: &Path) {
    let mut by_store = BY_STORE.lock();
    by_store.entry(store.to_owned()).or_default().failures += 1;
}

/// Counts a wrong password.
pub(crate) fn count_refused_login() {
    REFUSED_LOGINS.fetch_add(1, Ordering::Relaxed);
}

/// Counts a time that an HTTP request met damage.
pub(crate) fn count_damaged_read() {
    DAMAGED_READS.fetch_add(1, Ordering::Relaxed);
}

pub(crate) fn of_store(store: &Path) -> StoreCounters {
    BY_STORE.lock().get(store).copied().unwrap_or_default()
}

pub(crate) fn refused_logins() -> u64 {
    REFUSED_LOGINS.load(Ordering::Relaxed)
}

pub(crate) fn damaged_reads() -> u64 {
    DAMAGED_READS.load(Ordering::Relaxed)
}
