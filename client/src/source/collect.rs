//! Joins the scan with the cache, has the rest examined, and writes the listing in order.

use std::collections::HashMap;

use hbackup_os::{Spool, node, pipeline};
use hbackup_proto::listing::{Pair, merge};
use hbackup_proto::{Entry, Kind, RelPath};

use super::plan::{Planner, Task, Work};
use super::{Examiner, Owners, Scanned, Source, Trust};
use crate::cache::Item;
use crate::{Error, Result};

/// Hears how the listing goes.
pub(crate) trait Listener: Sync {
    /// That many more bytes are to be hashed.
    fn expect(&self, bytes: u64);
    /// That many have been. False ends the listing.
    fn hashed(&self, bytes: u64) -> bool;
    /// An entry cannot be read. An error ends the listing.
    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()>;
}

#[derive(Default)]
pub(crate) struct Tally {
    /// Entries that are no directories.
    pub(crate) leaves: u64,
    /// Whether a pattern left something out.
    pub(crate) excluded: bool,
    /// Files that were read again only because of their inode or ctime, and had not changed.
    pub(crate) read_in_vain: u64,
}

/// A batch is a few hundred entries, or fewer large files: enough for MD5's lanes, and soon done.
fn share(work: &Work) -> f32 {
    match &work.task {
        Task::Done(item) => (item.entry.weight() + 40 * item.chunks.len()) as f32 / 262_144.0,
        Task::Examine(path, stat, _) => ((1024 + path.as_bytes().len()) as f32 / 262_144.0)
            .max(node::size(stat) as f32 / 1e9)
            .min(0.5),
        Task::Follow(path, _) => (256 + path.as_bytes().len()) as f32 / 262_144.0,
    }
}

/// Turns each `Examine` into a `Done`, or drops it if the entry has vanished. Also counts the files
/// that were read in vain.
fn examine(
    examiner: &mut Examiner,
    batch: Vec<Work>,
    listener: &dyn Listener,
) -> Result<(Vec<Work>, u64)> {
    let entries = batch.iter().filter_map(|work| match &work.task {
        Task::Examine(path, stat, _) => Some((path, node::kind(stat))),
        _ => None,
    });
    let mut items =
        examiner.examine(&entries.collect::<Vec<_>>(), |bytes| listener.hashed(bytes)).into_iter();
    if !listener.hashed(0) {
        return Err(Error::Interrupted);
    }
    let (mut in_vain, mut reported) = (0, Vec::new());
    let done = batch.into_iter().filter_map(|Work { task, group }| {
        let Task::Examine(path, stat, hint) = task else { return Some(Work { task, group }) };
        let item = match items.next().flatten() {
            Some(item) if item.entry.is_dir() || !node::kind(&stat).is_dir() => item,
            // What the scan found in a directory needs that directory above it, whatever it is now.
            other if node::kind(&stat).is_dir() => {
                if let Some(Kind::Skipped { reason }) = other.map(|item| item.entry.kind) {
                    reported
                        .push(listener.skipped(&path, &format!("its attributes only: {reason}")));
                }
                Item::unstamped(Entry::new(path, Kind::Dir, node::meta(&stat)))
            }
            _ => return None,
        };
        let essence = |entry: &Entry| {
            (entry.content().copied(), entry.meta.mode, entry.meta.uid, entry.meta.xattr_bytes())
        };
        in_vain +=
            u64::from(hint.is_some_and(|old| {
                old.content().is_some() && essence(&old) == essence(&item.entry)
            }));
        Some(Work { task: Task::Done(item), group })
    });
    let done = done.collect();
    reported.into_iter().collect::<Result<()>>().map(|()| (done, in_vain))
}

/// Writes the listing of `source` to `spool`, and leaves that unfinished.
pub(crate) fn list(
    source: &Source,
    scan: impl Iterator<Item = Result<Scanned>> + Send,
    hints: impl Iterator<Item = Result<Item>> + Send,
    trust: Trust,
    listener: &dyn Listener,
    spool: &mut Spool<Item>,
) -> Result<Tally> {
    let (mut tally, mut excluded) = (Tally::default(), false);
    let mut planner = Planner::new(source, trust);
    let included = scan.filter(|scanned| match scanned {
        Ok(Scanned::Excluded(_, why)) => {
            excluded |= *why != "-t";
            false
        }
        _ => true,
    });
    let work = merge(included, hints).filter_map(|pair| match pair.map(Pair::split) {
        Ok((Some(Scanned::Present(path, stat)), hint)) => {
            let work = planner.plan(path, stat, hint);
            if matches!(work.task, Task::Examine(..)) && node::is_file(&stat) {
                listener.expect(node::size(&stat));
            }
            Some(Ok(work))
        }
        Ok((Some(Scanned::Unreadable(path, why)), _)) => Some(Ok(Work {
            task: Task::Done(Item::unstamped(Entry::skipped(path, why))),
            group: None,
        })),
        Ok(_) => None,
        Err(error) => Some(Err(error)),
    });
    let worker = || {
        let mut examiner = Examiner::new(&source.anchor);
        move |batch| examine(&mut examiner, batch, listener)
    };
    let mut collector =
        Collector { source, listener, owners: Owners::default(), groups: HashMap::new() };
    pipeline::in_order(
        pipeline::batches(work, share),
        pipeline::workers(),
        worker,
        |(batch, in_vain)| {
            tally.read_in_vain += in_vain;
            for work in batch {
                if let Some(item) = collector.complete(work)? {
                    tally.leaves += u64::from(!item.entry.is_dir());
                    spool.push(&item).map_err(Error::of_spool)?;
                }
            }
            spool.flush().map_err(Error::of_spool)
        },
    )?;
    Ok(Tally { excluded, ..tally })
}

struct Collector<'a> {
    source: &'a Source,
    listener: &'a dyn Listener,
    owners: Owners,
    /// What each of the source's hard-linked inodes is, by its first name.
    groups: HashMap<RelPath, Item>,
}

impl Collector<'_> {
    fn complete(&mut self, Work { task, group }: Work) -> Result<Option<Item>> {
        let mut item = match (task, group.as_ref().and_then(|first| self.groups.get(first))) {
            (Task::Done(item), _) => item,
            (Task::Follow(path, _), Some(first)) => {
                Item { entry: Entry { path, ..first.entry.clone() }, ..first.clone() }
            }
            // Its first name vanished, or could not be read.
            (Task::Follow(path, kind), None) => {
                let examined =
                    Examiner::new(&self.source.anchor).examine(&[(&path, kind)], |_| true);
                let Some(item) = examined.into_iter().next().flatten() else { return Ok(None) };
                item
            }
            (Task::Examine(..), _) => unreachable!("the workers have examined it"),
        };
        self.owners.name(&mut item.entry);
        if let Kind::Skipped { reason } = &item.entry.kind {
            self.listener.skipped(&item.entry.path, reason)?;
        } else {
            if let Some(first) = &group {
                self.groups.entry(first.clone()).or_insert_with(|| item.clone());
            }
            item.entry.hardlink = group;
        }
        Ok(Some(item))
    }
}
