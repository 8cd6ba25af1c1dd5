//! Collects what no record needs: the trees that crashes left, old staging, manifests and objects.

use std::collections::HashSet;

use hbackup_os_core::{Context, process};
use hbackup_proto_core::{Record, Sha256};

use super::shared_trees::Sharers;
use super::unused::unused;
use super::{Doomed, Remover, Swept, objects};
use crate::flush::Flusher;
use crate::layout::Area;
use crate::locks::{Claim, lock_named};
use crate::staging::Staging;
use crate::{Error, ObjectId, PlainStore, Result, TreeKey, TreeState, manifests};

/// How many manifests are locked at once. Each batch costs a reading of the catalog.
fn manifests_in_batch() -> usize {
    (process::file_limit() / 4).clamp(1, 1 << 15) as usize
}

impl Remover {
    pub fn sweep(&mut self) -> Result<Swept> {
        self.sharers = Sharers::default();
        let mut swept = Swept {
            stagings: Staging::remove_expired(&self.store)?,
            ..Swept::default()
        };
        swept.trees = self.settle_markers()?;
        self.tidy_series()?;
        swept.note(
            self.remove_manifests()
                .and_then(|()| objects::remove_unused(self)),
        )?;
        Flusher::new(&self.store)?.finish().map(|()| swept)
    }

    fn remove_manifests(&self) -> Result<()> {
        let store = &self.store;
        let area = store.need(Area::Manifests)?;
        let mut unneeded = store.manifest_names()?.0;
        let needed = needed_manifests(store, &Doomed::default())?;
        unneeded.retain(|name| !needed.contains(name));
        drop(needed);
        for batch in unneeded.chunks(manifests_in_batch()) {
            // A backup locks its manifest until its record is there. So a manifest that can be
            // locked, and that no record names afterwards, is unused.
            let mut locked = Vec::new();
            for name in batch {
                let file = lock_named(&area, &manifests::file_name(name), Claim::IfFree);
                locked.extend(
                    file.doing("lock the manifest", name)?
                        .map(|file| (name, file)),
                );
            }
            let needed = needed_manifests(store, &Doomed::default())?;
            for (name, _lock) in locked.iter().filter(|(name, _)| !needed.contains(name)) {
                area.remove(&manifests::file_name(name))
                    .doing("remove the manifest", name)?;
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
pub(super) fn needed_manifests(store: &PlainStore, doomed: &Doomed) -> Result<HashSet<Sha256>> {
    let mut needed = HashSet::new();
    let mut trees = HashSet::new();
    store.visit_catalog(|part| {
        if let Some(unreadable) = part.unreadable.first() {
            return Err(Error::Damaged(unreadable.to_string()));
        }
        for record in &part.records {
            trees.insert(TreeKey::of(&record.tree));
            if !doomed.contains(record) {
                needed.insert(record.manifest);
            }
        }
        Ok(())
    })?;
    store.visit_markers(|marker| -> Result<()> {
        if let Ok(marker) = marker
            && marker.state == TreeState::Published
            && !trees.contains(&TreeKey::of(&marker.first.tree))
            && store.open_manifest(&marker.first.manifest).is_ok()
        {
            needed.insert(marker.first.manifest);
        }
        Ok(())
    })?;
    Ok(needed)
}

impl PlainStore {
    /// What removing `doomed` and sweeping would free. It changes nothing and takes no lock.
    pub fn forecast(&self, doomed: &[&Record]) -> Result<Swept> {
        let mut set = Doomed::default();
        for record in doomed {
            set.insert(record);
        }
        self.forecast_without(&set)
    }

    /// As `forecast`, for more backups than fit in memory as records.
    #[doc(hidden)]
    pub fn forecast_without(&self, doomed: &Doomed) -> Result<Swept> {
        let mut swept = Swept::default();
        // A record that cannot be read would stop the sweep, even with no object to remove.
        let collected = needed_manifests(self, doomed).map(drop).and_then(|()| {
            let add =
                |(count, bytes), id: Result<ObjectId>| Ok((count + 1, bytes + id?.address.size));
            unused(self, doomed)?.try_fold((0, 0), add)
        });
        swept.note(collected).map(|()| swept)
    }
}
