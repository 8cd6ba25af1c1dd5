//! Runs the stages of a listing at the same time. One thread scans and plans, several examine, and
//! the caller's thread collects. Entries pass between them in batches, and only a few batches are
//! under way at a time, so memory does not grow with the source.

use hbackup_os_core::{Spool, inode, pipeline};
use hbackup_proto_core::listing::{Pair, merge};

use super::collect::{ListingCollector, ListingTotals};
use super::examine::Examiner;
use super::follow::Reading;
use super::observer::ListingObserver;
use super::other_paths::OtherPaths;
use super::plan::{CacheTrust, EntryTask, PlannedEntry, ReadPlanner};
use super::root::Source;
use super::scan::Scanned;
use crate::Result;
use crate::cache::{CachedHashes, ListingItem};

/// A batch is full once its entries take about this much memory.
const BATCH_MEMORY: f32 = 262_144.0;
/// It is also full once it has this much content to hash.
const BATCH_CONTENT: f32 = 1e9;
/// No file fills more of a batch than this, so that even the largest is hashed beside another.
const LARGEST_FRACTION: f32 = 0.5;

/// The memory that is counted for each chunk of a cached file.
const CHUNK_MEMORY: usize = 40;
/// The memory that is counted for an entry that is to be read, beside its path.
const READ_MEMORY: usize = 1024;
/// The memory that is counted for any other entry without an item, beside its path.
const OTHER_MEMORY: usize = 256;

/// Writes the listing of what `scan` finds in `source`.
///
/// The `listing` is left unfinished, so that the caller can still refuse it. Its readers see each
/// batch as soon as that is written.
pub(crate) fn list(
    source: &Source,
    scan: impl Iterator<Item = Result<Scanned>> + Send,
    cached: CachedHashes,
    reading: Reading<'_>,
    observer: &dyn ListingObserver,
    listing: &mut Spool<ListingItem>,
) -> Result<ListingTotals> {
    let checkpoints = cached.checkpoints;
    if reading.trust == CacheTrust::Nothing {
        checkpoints.clear();
    }
    let trust = match reading.trust {
        CacheTrust::SizeAndTime if cached.is_borrowed => CacheTrust::Stamp,
        trust => trust,
    };

    // Scan.
    let mut has_excluded = false;
    let included = scan.filter(|scanned| match scanned {
        Ok(Scanned::Excluded(_, why)) => {
            has_excluded |= why.is_by_pattern();
            false
        }
        _ => true,
    });

    // Plan. The scan and the cache are both in the order of a listing, so they are read side by
    // side.
    let other_paths = OtherPaths::new(&source.anchor, cached.moved, cached.is_borrowed);
    let mut planner = ReadPlanner::new(&source.anchor, trust, other_paths);
    let planned = merge(included, cached.items).filter_map(|pair| match pair {
        Ok(pair) => plan(&mut planner, pair, observer).map(Ok),
        Err(error) => Some(Err(error)),
    });

    // Examine and collect.
    let start_examiner = || {
        let mut examiner = Examiner::new(source, &checkpoints, reading, observer);
        move |batch| examiner.examine(batch)
    };
    let mut collector = ListingCollector::new(source, &checkpoints, observer, listing);
    pipeline::in_order(
        pipeline::batches(planned, fraction_of_batch),
        pipeline::workers(),
        start_examiner,
        |batch| collector.collect(batch),
    )?;

    checkpoints.clear();
    Ok(ListingTotals {
        has_excluded,
        ..collector.into_totals()
    })
}

/// Plans for one path, and tells the observer if it must be hashed. `None` if only the cache has
/// it.
fn plan(
    planner: &mut ReadPlanner,
    pair: Pair<Scanned, ListingItem>,
    observer: &dyn ListingObserver,
) -> Option<PlannedEntry> {
    let (scanned, cached) = pair.split();
    let planned = planner.plan(scanned?, cached)?;
    if let EntryTask::Read { stat, .. } = &planned.task
        && inode::is_file(stat)
    {
        observer.expect(inode::size(stat));
    }
    Some(planned)
}

/// How much of a batch an entry fills. A batch is a few hundred entries, or fewer large files. That
/// is enough to fill the hasher's lanes, and is still soon done.
fn fraction_of_batch(planned: &PlannedEntry) -> f32 {
    let of_memory = |bytes: usize| bytes as f32 / BATCH_MEMORY;
    match &planned.task {
        EntryTask::Done(item) => of_memory(item.entry.weight() + CHUNK_MEMORY * item.chunks.len()),
        EntryTask::Read { path, stat, .. } => {
            let by_memory = of_memory(READ_MEMORY + path.as_bytes().len());
            let by_content = inode::size(stat) as f32 / BATCH_CONTENT;
            by_memory.max(by_content).min(LARGEST_FRACTION)
        }
        EntryTask::FurtherName(path, _) | EntryTask::Nameless(path, _) => {
            of_memory(OTHER_MEMORY + path.as_bytes().len())
        }
    }
}
