//! The size of a store's distinct content. No index holds it, and counting lists every object, so a
//! large store is counted in the background, and seldom.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use hbackup_repo::Reader;
use parking_lot::{Condvar, Mutex};
use std::sync::Arc;

/// How long a request waits for a count that it has started.
const WAIT: Duration = Duration::from_secs(1);
/// After a count that took longer than `QUICK`, the next waits `REST` times as long.
const QUICK: Duration = Duration::from_millis(200);
const REST: u32 = 50;

#[derive(Default)]
struct Count {
    bytes: Option<u64>,
    running: bool,
    not_before: Option<Instant>,
}

static COUNTS: Mutex<BTreeMap<PathBuf, Count>> = Mutex::new(BTreeMap::new());
static COUNTED: Condvar = Condvar::new();

/// The last count; none until the first has finished. It blocks.
pub(crate) fn stored_bytes(store: &Path, reader: &Arc<dyn Reader>) -> Option<u64> {
    let mut counts = COUNTS.lock();
    let count = counts.entry(store.to_owned()).or_default();
    if !count.running && count.not_before.is_none_or(|time| time <= Instant::now()) {
        let (path, reader) = (store.to_owned(), reader.clone());
        count.running = std::thread::Builder::new()
            .spawn(move || recount(path, reader.as_ref()))
            .is_ok();
        COUNTED.wait_while_for(&mut counts, |counts| counts[store].running, WAIT);
    }
    counts[store].bytes
}

fn recount(store: PathBuf, reader: &dyn Reader) {
    let started = Instant::now();
    let bytes = reader
        .stored_bytes()
        .inspect_err(|error| tracing::warn!("{error}"))
        .ok();
    let not_before = Some(started.elapsed())
        .filter(|took| *took > QUICK)
        .map(|took| started + took * REST);
    COUNTS.lock().insert(
        store,
        Count {
            bytes,
            running: false,
            not_before,
        },
    );
    COUNTED.notify_all();
}
