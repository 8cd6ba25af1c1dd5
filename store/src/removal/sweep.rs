//! Collects what no record needs: the trees that crashes left, old staging, manifests and objects.

use std::collections::HashSet;

use hbackup_os::{Context, absent};
use hbackup_proto::{Record, Sha256};

use super::unused::unused;
use super::{Remover, Swept, objects};
use crate::flush::Flusher;
use crate::layout::Area;
use crate::locks::{Claim, lock_named};
use crate::staging::Staging;
use crate::{Error, ObjectId, Result, Store, TreeState, manifests};

/// Manifests that are locked at once.
const BATCH: usize = 256;

impl Remover {
    pub fn sweep(&mut self) -> Result<Swept> {
        let mut swept =
            Swept { stagings: Staging::remove_expired(&self.store)?, ..Swept::default() };
        swept.trees = self.finish_interrupted()?;
        self.tidy_series()?;
        swept.note(self.remove_manifests().and_then(|()| objects::remove_unused(self)))?;
        Flusher::new(&self.store)?.barrier().map(|()| swept)
    }

    /// Settles each marker that says "publishing" or "removing" and that nobody holds.
    fn finish_interrupted(&self) -> Result<u64> {
        let (store, mut removed) = (&self.store, 0);
        for seen in store.all_markers()?.0.into_iter().flatten() {
            let tree = &seen.first.tree;
            let locked = (seen.state != TreeState::Published)
                .then(|| store.lock_marker(tree, Claim::IfFree));
            let Some(mut locked) = locked.transpose()?.flatten() else { continue };
            let catalog = store.catalog_of(&locked.marker.first.series())?;
            if catalog.records.iter().any(|record| record.tree == *tree) {
                locked.set(TreeState::Published)?;
            } else if locked.marker.state != TreeState::Published && catalog.unreadable.is_empty() {
                // The record's absence must be durable before its tree goes.
                store.ensure_flushed_series(&locked.marker.first)?;
                locked.remove_tree(store)?;
                removed += 1;
            }
        }
        Ok(removed)
    }

    fn remove_manifests(&self) -> Result<()> {
        let store = &self.store;
        let (area, needed) = (store.need(Area::Manifests)?, needed_manifests(store, &[])?);
        let mut unneeded = store.manifest_names()?.0;
        unneeded.retain(|name| !needed.contains(name));
        for batch in unneeded.chunks(BATCH) {
            // A backup locks its manifest until its record is there. So a manifest that can be
            // locked, and that no record names afterwards, is unused.
            let mut locked = Vec::new();
            for name in batch {
                let file = lock_named(&area, &manifests::file_name(name), Claim::IfFree);
                locked.extend(file.doing("lock the manifest", name)?.map(|file| (name, file)));
            }
            let needed = needed_manifests(store, &[])?;
            for (name, _lock) in locked.iter().filter(|(name, _)| !needed.contains(name)) {
                area.remove(&manifests::file_name(name)).doing("remove the manifest", name)?;
            }
        }
        Ok(())
    }
}

impl Swept {
    /// Takes the count and bytes of the objects, or the damage that stopped their removal.
    fn note(&mut self, collected: Result<(u64, u64)>) -> Result<()> {
        match collected {
            Ok(totals) => (self.objects, self.bytes) = totals,
            Err(damage @ (Error::Damaged(_) | Error::Manifest { .. })) => {
                self.stopped = Some(damage.to_string())
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}

/// The manifests of all records but `doomed`, and those that `adopt` needs for trees that have lost
/// their records. It fails if a record cannot be read.
pub(super) fn needed_manifests(store: &Store, doomed: &[&Record]) -> Result<HashSet<Sha256>> {
    let catalog = store.catalog()?;
    if let Some(unreadable) = catalog.unreadable.first() {
        return Err(Error::Damaged(unreadable.to_string()));
    }
    let trees: HashSet<_> = catalog.records.iter().map(|record| &record.tree).collect();
    let markers = store.all_markers()?.0.into_iter().flatten();
    let orphans =
        markers.filter(|it| it.state == TreeState::Published && !trees.contains(&it.first.tree));
    let orphans =
        orphans.map(|it| it.first.manifest).filter(|name| store.open_manifest(name).is_ok());
    Ok(spared(&catalog.records, doomed).map(|record| record.manifest).chain(orphans).collect())
}

/// The records that are not among `doomed`.
pub(super) fn spared<'a>(
    records: &'a [Record],
    doomed: &[&Record],
) -> impl Iterator<Item = &'a Record> {
    let doomed: HashSet<_> = doomed.iter().map(|record| (&record.id, &record.tree)).collect();
    records.iter().filter(move |record| !doomed.contains(&(&record.id, &record.tree)))
}

impl Store {
    /// What removing `doomed` and sweeping would free. It changes nothing and takes no lock.
    pub fn forecast(&self, doomed: &[&Record]) -> Result<Swept> {
        let mut swept = Swept::default();
        // A record that cannot be read would stop the sweep, even with no object to remove.
        let collected = needed_manifests(self, doomed).and_then(|_| {
            let add =
                |(count, bytes), id: Result<ObjectId>| Ok((count + 1, bytes + id?.address.size));
            unused(self, doomed)?.try_fold((0, 0), add)
        });
        swept.note(collected).map(|()| swept)
    }

    fn ensure_flushed_series(&self, record: &Record) -> Result<()> {
        let name = crate::records::directory_of(&record.series());
        let backups = self.need(Area::Backups)?;
        let flushed = absent(backups.dir(name.as_bytes()).and_then(|series| series.sync()));
        Ok(flushed.map(drop).doing("flush", format_args!("backups/{name}"))?)
    }
}
