//! The size of a store's distinct content, for the overview page and the metrics. No index holds
//! it, and counting lists every object, so a large store is counted in the background, and seldom.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use hbackup_proto_core::Record;
use hbackup_repo::Reader;
use parking_lot::{Condvar, Mutex};

/// How long a request waits for a count that it has started.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A count that takes no longer than this is repeated at every request.
const QUICK_COUNT: Duration = Duration::from_millis(200);
/// Any other is repeated only after this many times its own duration.
const INTERVAL_FACTOR: u32 = 50;

static COUNTS: Mutex<BTreeMap<PathBuf, SizeCount>> = Mutex::new(BTreeMap::new());
static COUNT_FINISHED: Condvar = Condvar::new();

/// How the counting of one store stands.
#[derive(Default)]
struct SizeCount {
    /// The result of the last count.
    bytes: Option<u64>,
    is_running: bool,
    /// The earliest time for the next count.
    not_before: Option<Instant>,
}

impl SizeCount {
    fn is_due(&self) -> bool {
        !self.is_running && self.not_before.is_none_or(|time| time <= Instant::now())
    }
}

/// Starts a count if one is due, waits a little for it, and returns the latest result. That is
/// `None` until the first count has finished, and after one that has failed.
pub(crate) fn stored_bytes(store: &Path, reader: &Arc<dyn Reader>) -> Option<u64> {
    let mut counts = COUNTS.lock();
    let count = counts.entry(store.to_owned()).or_default();
    if count.is_due() {
        let path = store.to_owned();
        let reader = reader.clone();
        let spawned = thread::Builder::new().spawn(move || recount(path, reader.as_ref()));
        count.is_running = spawned.is_ok();
        COUNT_FINISHED.wait_while_for(&mut counts, |counts| counts[store].is_running, LONGEST_WAIT);
    }
    counts[store].bytes
}

/// The sizes of these backups added up, which is what they would take without deduplication.
pub(crate) fn backed_up_bytes(records: &[Record]) -> u64 {
    let sizes = records.iter().map(|record| record.counts.bytes);
    sizes.fold(0, u64::saturating_add)
}

fn recount(store: PathBuf, reader: &dyn Reader) {
    let started = Instant::now();
    let mut count = SizeCount::default();
    match reader.stored_bytes() {
        Ok(bytes) => count.bytes = Some(bytes),
        Err(error) => tracing::warn!("{error}"),
    }
    let took = started.elapsed();
    if took > QUICK_COUNT {
        count.not_before = Some(started + took * INTERVAL_FACTOR);
    }
    COUNTS.lock().insert(store, count);
    COUNT_FINISHED.notify_all();
}
