//! Removes backups. First all their records go, each durably. Then a sweep removes the trees, the
//! manifests, and last the objects. `docs/reliability.md` says what a crash leaves between each two
//! steps.
//!
//! This file removes the records, and calls on its children for the sweep:
//!
//! - `trees`, `manifests` and `objects` each remove what no record needs of those;
//! - `unused` finds those objects, for the sweep and for the `forecast` of a dry run.

mod forecast;
mod manifests;
mod objects;
mod planned;
mod shared_trees;
mod swept;
mod trees;
mod unused;

use std::collections::HashSet;
use std::fs::File;

use hbackup_os_core::Context;
use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::{Error, Unreadable, series_key};

pub(crate) use self::forecast::forecast;
pub use self::planned::PlannedRemovals;
use self::shared_trees::RecordsByTree;
use self::swept::FreedObjects;
pub use self::swept::Swept;
use crate::Result;
use crate::disk::file_locks::{self, IfInUse};
use crate::disk::flush::StoreFlusher;
use crate::disk::layout::{Area, Layout};
use crate::disk::locks::{StoreLock, StoreLocks};
use crate::disk::markers::{self, LockedMarker, MarkerDamage, TreeState};
use crate::disk::series::{self, SeriesDir};
use crate::disk::spares;
use crate::disk::staging::StagingDir;
use crate::disk::trees::key::TreeKey;

/// What came of removing a backup.
#[derive(Debug, PartialEq)]
pub enum Removal {
    /// Its record has gone, or had gone already.
    Done,
    /// It stays, since a backup, a restore or a check is using it.
    InUse,
    /// It stays, since its tree may also be that of a record that cannot be read. This names that
    /// record.
    Blocked(String),
}

/// The one remover that a store has at a time. Backups, restores and checks go on beside it.
pub struct Remover {
    layout: Layout,
    locks: StoreLocks,
    /// The records of the last series that one was removed from.
    last_series: RecordsByTree,
    /// The trees that this remover has marked for removal.
    marked_trees: HashSet<TreeKey>,
    _removal_lock: File,
}

impl Remover {
    /// Waits for any other remover, or an adopter, to end.
    pub(crate) fn new(layout: &Layout) -> Result<Remover> {
        let locks = StoreLocks::open(layout)?;
        let removal_lock = locks.exclusive(StoreLock::Removal)?;
        Ok(Remover {
            layout: layout.clone(),
            locks,
            last_series: RecordsByTree::default(),
            marked_trees: HashSet::new(),
            _removal_lock: removal_lock,
        })
    }

    /// Removes a record, durably. If no other record has its tree, that is marked for `sweep` to
    /// remove, so this is quick. Calls for one series should come together, since only the last
    /// series' records are remembered.
    ///
    /// `announce` is called just before the record goes, so that nothing goes unannounced if the
    /// process is killed.
    #[doc(hidden)]
    pub fn remove_record(
        &mut self,
        record: &Record,
        if_in_use: IfInUse,
        announce: impl FnOnce(),
    ) -> Result<Removal> {
        let key = series_key(&record.series());
        let Some(series) = SeriesDir::open(&self.layout, &key)? else {
            return Ok(Removal::Done);
        };
        // A record that comes later can only make a tree seem unshared, and the sweep looks again.
        if self.last_series.key != key {
            self.last_series = RecordsByTree::read(&self.layout, &key)?;
        }
        let Some(record_file) = series.open_to_remove(&record.id)? else {
            return Ok(Removal::Done);
        };
        let is_locked = file_locks::lock_exclusive(&record_file, if_in_use);
        if !is_locked.doing("lock the record", &record.id)? {
            return Ok(Removal::InUse);
        }

        let mut marker = None;
        if let Some(staying) = self.last_series.last_other_record(record) {
            self.hand_over_marker(&series, record, staying);
        } else if let Some(unreadable) = &self.last_series.unreadable {
            return Ok(Removal::Blocked(unreadable.clone()));
        } else {
            marker = Some(self.mark_for_removal(record)?);
        }

        announce();
        series.remove(&record.id)?;
        drop(record_file);
        self.last_series.note_removal(record);

        if let Some(marker) = marker {
            self.marked_trees.insert(TreeKey::of(&record.tree));
            // If the disk is too full to say `removing` in the marker, only its lock says so. The
            // tree must then go before that is released.
            if marker.state() != TreeState::Removing {
                trees::resolve_locked(&self.layout, marker)?;
            }
        }
        Ok(Removal::Done)
    }

    /// As `remove_record`, but a tree that no other record has goes at once. The space comes back
    /// at the next `sweep`.
    pub(crate) fn remove_with_tree(
        &mut self,
        record: &Record,
        if_in_use: IfInUse,
    ) -> Result<Removal> {
        let removal = self.remove_record(record, if_in_use, || {})?;
        if self.marked_trees.contains(&TreeKey::of(&record.tree)) {
            trees::resolve_unless_held(&self.layout, &record.tree)?;
        }
        Ok(removal)
    }

    /// Removes a record that cannot be read, or the spare of one that is lost. Its tree stays,
    /// since nobody knows which that is.
    pub fn remove_unreadable(&self, unreadable: &Unreadable) -> Result<()> {
        let key = unreadable.series_key();
        spares::remove(&self.layout, key, &unreadable.id)?;
        match SeriesDir::open(&self.layout, key)? {
            Some(series) => series.remove(&unreadable.id),
            None => Ok(()),
        }
    }

    /// Locks the marker of a record's tree, and sets it to `Removing`. On a full disk the marker
    /// may be returned in its old state.
    fn mark_for_removal(&self, record: &Record) -> Result<LockedMarker> {
        let mut marker = match LockedMarker::open(&self.layout, &record.tree, IfInUse::Wait) {
            Ok(Some(marker)) => marker,
            Ok(None) | Err(Error::Damaged(_)) => self.rewrite_marker(record)?,
            Err(error) => return Err(error),
        };
        marker.set_state_unless_full(TreeState::Removing)?;
        Ok(marker)
    }

    /// Replaces a marker that is missing or damaged, and locks the new one.
    fn rewrite_marker(&self, record: &Record) -> Result<LockedMarker> {
        let tree = record.tree.clone();
        markers::write_published(&self.layout, record)?;
        match LockedMarker::open(&self.layout, &tree, IfInUse::Wait)? {
            Some(marker) => Ok(marker),
            None => Err(MarkerDamage::Missing { tree }.into()),
        }
    }

    /// Puts the record `staying` into the marker of a shared tree, if that holds `going`.
    ///
    /// Should the tree's records be lost, the marker's copy is what keeps the manifest, and what
    /// `adopt` puts back. So it should be of a record that stays. On a full disk it cannot be, and
    /// so failure is no error.
    fn hand_over_marker(&self, series: &SeriesDir, going: &Record, staying: &BackupId) {
        if let Ok(Some(marker)) = markers::read(&self.layout, &going.tree)
            && marker.first.id == going.id
            && let Some(staying) = series.read_if_sound(staying)
        {
            markers::write_published(&self.layout, &staying).ok();
        }
    }

    /// Removes what no record needs, durably: old uploads in staging, trees, manifests and objects.
    /// It also finishes any removal that a crash has cut short.
    ///
    /// While a record or a manifest cannot be read, no object is removed. That is no error, and the
    /// result names the damage.
    pub fn sweep(&mut self) -> Result<Swept> {
        self.last_series = RecordsByTree::default();
        let stagings = StagingDir::remove_expired(&self.layout)?;
        let trees = trees::resolve_all(&self.layout, &self.marked_trees)?;
        self.tidy_series()?;
        let swept = Swept::of_objects(self.remove_manifests_and_objects())?;
        StoreFlusher::new(&self.layout)?.finish()?;
        Ok(Swept {
            stagings,
            trees,
            ..swept
        })
    }

    /// Points each series' links at its newest backup, and removes the series that are empty.
    fn tidy_series(&self) -> Result<()> {
        let staging = self.layout.required_area(Area::Staging)?;
        for key in series::list(&self.layout)?.names {
            if let Some(series) = SeriesDir::open(&self.layout, &key)?
                && series.is_untidy()?
            {
                let _series_lock = self.locks.exclusive(StoreLock::of_series(&key))?;
                series.tidy(&staging)?;
            }
        }
        Ok(())
    }

    fn remove_manifests_and_objects(&self) -> Result<FreedObjects> {
        manifests::remove_unneeded(&self.layout)?;
        objects::remove_unused(&self.layout, &self.locks)
    }
}
