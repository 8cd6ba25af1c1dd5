//! Joins the scan with the cache, has the rest examined, and writes the listing in order.

use std::collections::{BTreeSet, HashMap};

use hbackup_os_core::{Context, Spool, Stat, inode, pipeline};
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};

use super::examine::Examiner;
use super::filter::Exclusion;
use super::open::stat_afresh;
use super::plan::{Planner, Task, Work};
use super::{CacheTrust, OwnerNames, Scanned, Source, attributes, stamp};
use crate::cache::{CachedHashes, HashCheckpoints, ListingItem};
use crate::{Error, Result};

/// Hears how the listing goes.
pub(crate) trait ListingObserver: Sync {
    /// That many more bytes are to be hashed.
    fn expect(&self, bytes: u64);

    /// That many have been. False ends the listing.
    fn hashed(&self, bytes: u64) -> bool;

    /// An entry cannot be read, and is listed as skipped. An error ends the listing.
    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()>;

    /// Something is missing that has no entry of its own to say so. An error ends the listing.
    fn lacks(&self, _path: &RelPath, _what: &str) -> Result<()> {
        Ok(())
    }
}

#[derive(Default)]
pub(crate) struct ListingTotals {
    /// Entries that are no directories.
    pub(crate) leaves: u64,
    /// Whether a pattern left something out.
    pub(crate) excluded: bool,
    /// Files that were read again only because of their inode or ctime, and had not changed.
    pub(crate) read_in_vain: u64,
    /// The directories from which a name vanished before it could be read.
    pub(crate) vanished_from: BTreeSet<RelPath>,
}

/// Work that the workers have done their part of.
enum Finished {
    Item(ListingItem),
    /// An item that was read although the cache had the same.
    ReadInVain(ListingItem),
    Vanished(RelPath),
    Follow(RelPath, Stat),
    Nameless(RelPath, String),
}

/// A batch is a few hundred entries, or fewer large files: enough for MD5's lanes, and soon done.
fn share(work: &Work) -> f32 {
    match &work.task {
        Task::Done(item) => (item.entry.weight() + 40 * item.chunks.len()) as f32 / 262_144.0,
        Task::Examine(path, stat, _) => ((1024 + path.as_bytes().len()) as f32 / 262_144.0)
            .max(inode::size(stat) as f32 / 1e9)
            .min(0.5),
        Task::Follow(path, _) | Task::Nameless(path, _) => {
            (256 + path.as_bytes().len()) as f32 / 262_144.0
        }
    }
}

/// What the scan found in a directory needs that directory above it, whatever has become of it.
fn directory_as_scanned(path: RelPath, stat: &Stat, examined: Option<ListingItem>) -> ListingItem {
    let mut meta = inode::meta(stat);
    match examined {
        Some(item) if item.entry.is_dir() => return item,
        Some(ListingItem {
            entry:
                Entry {
                    kind: Kind::Skipped { reason },
                    ..
                },
            ..
        }) => {
            meta.xattrs.push(attributes::marker(reason));
        }
        _ => {}
    }
    let stamp = Some(stamp::exact(stat).untrusted());
    ListingItem {
        entry: Entry::new(path, Kind::Dir, meta),
        stamp,
        chunks: Vec::new(),
    }
}

fn is_same_file(old: &Entry, new: &Entry) -> bool {
    let essence = |meta: &Meta| (meta.mode, meta.uid, meta.xattr_bytes());
    old.content().is_some()
        && old.content() == new.content()
        && essence(&old.meta) == essence(&new.meta)
}

/// Reads the entries of a batch that need it. Each comes back with the first name of its inode.
fn examine(
    source: &Source,
    examiner: &mut Examiner<'_>,
    batch: Vec<Work>,
    listener: &dyn ListingObserver,
) -> Result<Vec<(Finished, Option<RelPath>)>> {
    let mut entries = Vec::new();
    for work in &batch {
        if let Task::Examine(path, stat, _) = &work.task {
            entries.push((path, inode::kind(stat)));
        }
    }
    let mut outcomes = examiner
        .examine(&entries, |bytes| listener.hashed(bytes))
        .into_iter();
    if !listener.hashed(0) {
        return Err(Error::Interrupted);
    }
    let mut finished = Vec::with_capacity(batch.len());
    for Work { task, mut group } in batch {
        let result = match task {
            Task::Done(item) => Finished::Item(item),
            Task::Follow(path, stat) => Finished::Follow(path, stat),
            Task::Nameless(path, why) => Finished::Nameless(path, why),
            Task::Examine(path, stat, hint) => match outcomes.next().unwrap_or(Ok(None)) {
                Err(error) => return Ok(Err(error).doing("read", source.show(&path))?),
                Ok(item) if inode::kind(&stat).is_dir() => {
                    Finished::Item(directory_as_scanned(path, &stat, item))
                }
                Ok(None) => Finished::Vanished(path),
                Ok(Some(item)) => {
                    // Another file has taken this name, and the other names are not that file's.
                    if !item.has_inode_of(&stat) {
                        group = None;
                    }
                    match hint {
                        Some(old) if is_same_file(&old, &item.entry) => Finished::ReadInVain(item),
                        _ => Finished::Item(item),
                    }
                }
            },
        };
        finished.push((result, group));
    }
    Ok(finished)
}

/// Writes the listing of `source` to `spool`, and leaves that unfinished.
pub(crate) fn list(
    source: &Source,
    scan: impl Iterator<Item = Result<Scanned>> + Send,
    hints: CachedHashes,
    trust: CacheTrust,
    listener: &dyn ListingObserver,
    spool: &mut Spool<ListingItem>,
) -> Result<ListingTotals> {
    let CachedHashes {
        items: hints,
        checkpoints,
    } = hints;
    if trust == CacheTrust::Nothing {
        checkpoints.clear();
    }
    let mut excluded = false;
    let included = scan.filter(|scanned| {
        let Ok(Scanned::Excluded(_, why)) = scanned else {
            return true;
        };
        excluded |= matches!(
            why,
            Exclusion::Pattern | Exclusion::Expression | Exclusion::CacheDirectory
        );
        false
    });
    let mut planner = Planner::new(source, trust);
    let work = merge(included, hints).filter_map(|pair| match pair.map(Pair::split) {
        Ok((scanned, hint)) => {
            let work = planner.plan(scanned?, hint)?;
            if let Task::Examine(_, stat, _) = &work.task
                && inode::is_file(stat)
            {
                listener.expect(inode::size(stat));
            }
            Some(Ok(work))
        }
        Err(error) => Some(Err(error)),
    });
    let worker = || {
        let mut examiner = Examiner::new(&source.anchor, &checkpoints);
        move |batch| examine(source, &mut examiner, batch, listener)
    };
    let mut collector = Collector {
        source,
        listener,
        checkpoints: &checkpoints,
        owners: OwnerNames::default(),
        groups: HashMap::new(),
        tally: ListingTotals::default(),
    };
    let collect = |batch| collector.collect(batch, spool);
    pipeline::in_order(
        pipeline::batches(work, share),
        pipeline::workers(),
        worker,
        collect,
    )?;
    let tally = collector.tally;
    checkpoints.clear();
    Ok(ListingTotals { excluded, ..tally })
}

struct Collector<'a> {
    source: &'a Source,
    listener: &'a dyn ListingObserver,
    checkpoints: &'a HashCheckpoints,
    owners: OwnerNames,
    /// What each of the source's hard-linked inodes is, by the first name that the scan found.
    groups: HashMap<RelPath, ListingItem>,
    tally: ListingTotals,
}

impl Collector<'_> {
    fn collect(
        &mut self,
        batch: Vec<(Finished, Option<RelPath>)>,
        spool: &mut Spool<ListingItem>,
    ) -> Result<()> {
        let mut last = None;
        for (finished, group) in batch {
            if let Some(item) = self.complete(finished, group)? {
                self.tally.leaves += u64::from(!item.entry.is_dir());
                spool.push(&item)?;
                last = Some(item.entry.path);
            }
        }
        spool.flush()?;
        if let Some(last) = last {
            self.checkpoints.forget_up_to(&last);
        }
        Ok(())
    }

    fn complete(
        &mut self,
        finished: Finished,
        mut group: Option<RelPath>,
    ) -> Result<Option<ListingItem>> {
        let mut item = match finished {
            Finished::Item(item) => item,
            Finished::ReadInVain(item) => {
                self.tally.read_in_vain += 1;
                item
            }
            Finished::Follow(path, stat) => match self.follow(&path, &stat, &mut group)? {
                Some(item) => item,
                None => return self.complete(Finished::Vanished(path), None),
            },
            Finished::Vanished(path) if path.is_root() => {
                return Err(Error::Failed(format!(
                    "{} has vanished",
                    self.source.show(&path)
                )));
            }
            Finished::Vanished(path) => {
                self.tally.vanished_from.extend(path.parent());
                return Ok(None);
            }
            Finished::Nameless(path, why) => {
                self.listener.lacks(&path, &why)?;
                return Ok(None);
            }
        };
        self.owners.name(&mut item.entry);
        report(&item.entry, self.listener)?;
        if matches!(item.entry.kind, Kind::Skipped { .. }) {
            return Ok(Some(item));
        }
        item.entry.hardlink = group.map(|group| {
            self.groups
                .entry(group)
                .or_insert_with(|| item.clone())
                .entry
                .path
                .clone()
        });
        Ok(Some(item))
    }

    /// A further name of an inode takes what was read under an earlier one only if it has held that
    /// too. Otherwise it is read itself, and leaves `group` unless it is the first to be read.
    fn follow(
        &mut self,
        path: &RelPath,
        scanned: &Stat,
        group: &mut Option<RelPath>,
    ) -> Result<Option<ListingItem>> {
        let first = group.as_ref().and_then(|group| self.groups.get(group));
        if let Some(first) = first
            && is_name_of(self.source, path, first)
        {
            let entry = Entry {
                path: path.clone(),
                ..first.entry.clone()
            };
            return Ok(Some(ListingItem {
                entry,
                ..first.clone()
            }));
        }
        let mut examiner = Examiner::new(&self.source.anchor, self.checkpoints);
        let outcome = examiner
            .examine(&[(path, inode::kind(scanned))], |_| true)
            .pop();
        let item = outcome
            .unwrap_or(Ok(None))
            .doing("read", self.source.show(path))?;
        if first.is_some()
            || item
                .as_ref()
                .is_some_and(|item| !item.has_inode_of(scanned))
        {
            *group = None;
        }
        Ok(item)
    }
}

/// Whether `path` is a name of the inode that `item` was read from, and that is still as it was.
pub(crate) fn is_name_of(source: &Source, path: &RelPath, item: &ListingItem) -> bool {
    let Ok(Some(stat)) = stat_afresh(&source.anchor, path) else {
        return false;
    };
    let is_file = item.entry.content().is_some();
    item.has_inode_of(&stat)
        && inode::mtime(&stat) == item.entry.meta.mtime
        && (!is_file || inode::size(&stat) == item.entry.size())
}

/// Tells the listener of whatever an entry lacks.
pub(crate) fn report(entry: &Entry, listener: &dyn ListingObserver) -> Result<()> {
    if let Kind::Skipped { reason } = &entry.kind {
        listener.skipped(&entry.path, reason)
    } else if let Some(why) = attributes::why_missing(entry) {
        listener.lacks(&entry.path, &format!("its extended attributes only: {why}"))
    } else {
        Ok(())
    }
}
