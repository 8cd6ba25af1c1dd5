//! Removal: first all the records, each flushed; then the trees, the manifests, and last the objects.
//! Only a command that runs on the store's own directory gets here.

mod objects;
mod shared_trees;
mod sweep;
mod trees;
mod unused;

use std::collections::HashSet;
use std::fs::File;

use hbackup_os_core::Context;
use hbackup_proto_core::{BackupId, Record, Sha256};

use self::shared_trees::Sharers;
use crate::layout::Area;
use crate::locks::{Claim, Lock, Locks};
use crate::markers::{LockedMarker, is_full};
use crate::records::SeriesDir;
use crate::{Error, PlainStore, Result, TreeKey, TreeState, Unreadable};

/// What is done about a backup that is being read or built on.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq)]
pub enum IfInUse {
    PassOver,
    Wait,
}

/// The backups that a dry run would remove.
#[doc(hidden)]
#[derive(Default)]
pub struct Doomed(HashSet<Sha256>);

impl Doomed {
    /// Two series can have one id, but never one tree.
    fn key(record: &Record) -> Sha256 {
        Sha256::of(&[record.id.as_str().as_bytes(), record.tree.as_bytes()].concat())
    }

    pub fn insert(&mut self, record: &Record) {
        self.0.insert(Doomed::key(record));
    }

    fn contains(&self, record: &Record) -> bool {
        !self.is_empty() && self.0.contains(&Doomed::key(record))
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

#[derive(Debug, PartialEq)]
pub enum Removal {
    Done,
    /// A backup, a restore or a check is using it.
    InUse,
    /// Its tree may also be that of a record that cannot be read, which this names.
    Blocked(String),
}

/// What a sweep removed, or would.
#[derive(Debug, Default)]
pub struct Swept {
    /// Trees that a crash left.
    pub trees: u64,
    /// Interrupted backups that nobody took up for a week.
    pub stagings: u64,
    pub objects: u64,
    /// Of the objects.
    pub bytes: u64,
    /// The damage that kept objects from being removed.
    pub stopped: Option<String>,
}

/// The one remover that a store has at a time.
pub struct Remover {
    store: PlainStore,
    locks: Locks,
    /// Of the last series that a record was removed from.
    sharers: Sharers,
    /// The trees that this remover has marked for its sweep.
    retired: HashSet<TreeKey>,
    _lock: File,
}

impl PlainStore {
    /// Waits for any other remover to finish. The store must have been laid out.
    pub fn remover(&self) -> Result<Remover> {
        let locks = Locks::of(self)?;
        let lock = locks.exclusive(Lock::Removal)?;
        Ok(Remover {
            store: self.clone(),
            locks,
            sharers: Sharers::default(),
            retired: HashSet::new(),
            _lock: lock,
        })
    }
}

impl Remover {
    /// Removes a record, and its tree if no other record has it. With `wait`, it outwaits the
    /// record's users. The space comes back at the next `sweep`. Calls for one series should come
    /// together, since only the last series' records are remembered.
    pub fn remove(&mut self, record: &Record, wait: bool) -> Result<Removal> {
        let if_in_use = if wait {
            IfInUse::Wait
        } else {
            IfInUse::PassOver
        };
        let removal = self.retire(record, if_in_use, || {})?;
        if self.retired.contains(&TreeKey::of(&record.tree)) {
            self.settle_alone(&record.tree)?;
        }
        Ok(removal)
    }

    /// As `remove`, but the tree is left for `sweep`, so that it is quick. `announce` is called
    /// just before the record goes, so that nothing goes unannounced if the process is killed.
    #[doc(hidden)]
    pub fn retire(
        &mut self,
        record: &Record,
        if_in_use: IfInUse,
        announce: impl FnOnce(),
    ) -> Result<Removal> {
        let Some(series) = self
            .store
            .series_dir(&hbackup_repo::series_key(&record.series()))?
        else {
            return Ok(Removal::Done);
        };
        // A record that comes later can only make a tree seem unshared, and the sweep looks again.
        if self.sharers.directory != series.name {
            self.sharers = Sharers::read(&self.store, &series.name)?;
        }
        let Some(file) = series.open_to_remove(&record.id)? else {
            return Ok(Removal::Done);
        };
        let claim = match if_in_use {
            IfInUse::Wait => Claim::Waiting,
            IfInUse::PassOver => Claim::IfFree,
        };
        if !claim.lock(&file).doing("lock the record", &record.id)? {
            return Ok(Removal::InUse);
        }
        let marker = match (self.sharers.heir_of(record), &self.sharers.unreadable) {
            (Some(heir), _) => {
                self.hand_over_marker(&series, record, heir);
                None
            }
            (None, Some(unreadable)) => return Ok(Removal::Blocked(unreadable.clone())),
            (None, None) => Some(self.mark_for_removal(record)?),
        };
        announce();
        series.remove(&record.id)?;
        drop(file);
        self.sharers.note_removal(record);
        if let Some(marker) = marker {
            self.retired.insert(TreeKey::of(&record.tree));
            // The disk is too full to say so in the marker, and only its lock does.
            if marker.marker.state != TreeState::Removing {
                self.settle_now(marker)?;
            }
        }
        Ok(Removal::Done)
    }

    /// Removes a record that cannot be read. Its tree stays, since nobody knows which that is.
    pub fn remove_unreadable(&self, unreadable: &Unreadable) -> Result<()> {
        self.store
            .drop_spare(unreadable.series_key(), &unreadable.id)?;
        self.store
            .series_dir(unreadable.series_key())?
            .map_or(Ok(()), |series| series.remove(&unreadable.id))
    }

    fn mark_for_removal(&self, record: &Record) -> Result<LockedMarker> {
        let lock = || self.store.lock_marker(&record.tree, Claim::Waiting);
        let mut marker = match lock() {
            Ok(Some(marker)) => marker,
            Ok(None) | Err(Error::Damaged(_)) => {
                self.store.write_published_marker(record)?;
                lock()?
                    .ok_or_else(|| Error::Damaged(format!("data/{} has no marker", record.tree)))?
            }
            Err(error) => return Err(error),
        };
        match marker.set(TreeState::Removing) {
            Err(Error::Io(error)) if is_full(&error.source) => Ok(marker),
            set => set.map(|()| marker),
        }
    }

    /// A marker's copy of a record is what keeps the manifest, and lets `adopt` restore the record,
    /// if that is lost. So it should be of a record that stays. On a full disk it cannot be.
    fn hand_over_marker(&self, series: &SeriesDir, going: &Record, heir: &BackupId) {
        let marker = self.store.marker(&going.tree).ok().flatten();
        if marker.is_some_and(|marker| marker.first.id == going.id)
            && let Some(Ok(heir)) = series.read(heir)
        {
            self.store.write_published_marker(&heir).ok();
        }
    }

    /// Points each series' links at its newest backup, and removes the series that are empty.
    fn tidy_series(&self) -> Result<()> {
        let spare = self.store.need(Area::Staging)?;
        for name in self.store.series_names()?.0 {
            let Some(series) = self.store.series_dir(&name)? else {
                continue;
            };
            if series.has_stale_links()? {
                let _lock = self.locks.exclusive(Lock::of_series(&name))?;
                series.repair_links(&spare)?;
            }
        }
        Ok(())
    }
}
