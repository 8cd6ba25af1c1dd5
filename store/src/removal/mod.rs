//! Removal: the record, a flush, the tree, the manifest, and last the objects. Only a command that
//! runs on the store's own directory gets here.

mod objects;
mod sweep;
mod unused;

use std::collections::HashMap;
use std::fs::File;

use hbackup_os::Context;
use hbackup_proto::{BackupId, Record, RelPath};

use crate::layout::Area;
use crate::locks::{Claim, Lock, Locks};
use crate::markers::LockedMarker;
use crate::records::{self, SeriesDir};
use crate::{Error, Result, Store, TreeState, Unreadable};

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
    store: Store,
    locks: Locks,
    /// The trees of the records that have been read in the last series, or why one cannot be.
    known: (String, HashMap<BackupId, std::result::Result<RelPath, String>>),
    _lock: File,
}

impl Store {
    /// Waits for any other remover to finish. The store must have been laid out.
    pub fn remover(&self) -> Result<Remover> {
        let locks = Locks::of(self)?;
        let lock = locks.exclusive(Lock::Removal)?;
        Ok(Remover { store: self.clone(), locks, known: Default::default(), _lock: lock })
    }
}

impl Remover {
    /// Removes a record, and its tree if no other record has it. With `wait`, it outwaits the
    /// record's users. The space comes back at the next `sweep`. Calls for one series should come
    /// together, since only the last series' records are remembered.
    pub fn remove(&mut self, record: &Record, wait: bool) -> Result<Removal> {
        let Some(series) = self.store.series_dir(&records::directory_of(&record.series()))? else {
            return Ok(Removal::Done);
        };
        let Some(file) = series.open_to_remove(&record.id)? else { return Ok(Removal::Done) };
        let claim = if wait { Claim::Waiting } else { Claim::IfFree };
        if !claim.lock(&file).doing("lock the record", &record.id)? {
            return Ok(Removal::InUse);
        }
        // A backup can only come to share a tree while it holds one of that tree's records. So with
        // this record locked, what the series shows now stays true.
        let marker = match self.sharer(&series, record)? {
            Ok(Some(heir)) => {
                self.hand_over_marker(&series, record, &heir);
                None
            }
            Ok(None) => Some(self.mark_for_removal(record)?),
            Err(unreadable) => return Ok(Removal::Blocked(unreadable)),
        };
        series.remove(&record.id)?;
        drop(file);
        if let Some(marker) = marker {
            marker.remove_tree(&self.store)?;
        }
        Ok(Removal::Done)
    }

    /// Removes a record that cannot be read. Its tree stays, since nobody knows which that is.
    pub fn remove_unreadable(&self, unreadable: &Unreadable) -> Result<()> {
        self.store
            .series_dir(&unreadable.series)?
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
        marker.set(TreeState::Removing).map(|()| marker)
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

    /// The last other record that has this one's tree; or the damage that keeps that from being known.
    fn sharer(
        &mut self,
        series: &SeriesDir,
        record: &Record,
    ) -> Result<std::result::Result<Option<BackupId>, String>> {
        if self.known.0 != series.name {
            self.known = (series.name.clone(), HashMap::new());
        }
        let mut unreadable = None;
        for id in series.ids()?.into_iter().rev().filter(|id| *id != record.id) {
            if !self.known.1.contains_key(&id) {
                let Some(read) = series.read(&id) else { continue };
                self.known.1.insert(
                    id.clone(),
                    read.map(|other| other.tree).map_err(|bad| bad.to_string()),
                );
            }
            match &self.known.1[&id] {
                Ok(tree) if *tree == record.tree => return Ok(Ok(Some(id))),
                Ok(_) => {}
                Err(why) => unreadable = Some(why.clone()),
            }
        }
        Ok(unreadable.map_or(Ok(None), Err))
    }

    /// Points each series' `latest` at its newest tree, and removes the series that are empty.
    fn tidy_series(&self) -> Result<()> {
        let spare = self.store.need(Area::Staging)?;
        for name in self.store.series_names()?.0 {
            let _lock = self.locks.exclusive(Lock::of_series(&name))?;
            let Some(series) = self.store.series_dir(&name)? else { continue };
            match series.newest()? {
                Some(newest) => series.point_latest(&newest, &spare),
                None => series.remove_if_empty()?,
            }
        }
        Ok(())
    }
}
