//! The capability to read a store: its records, the entries of a backup, and their content.

mod contents;
mod entries;
mod survey;
mod tree_listing;
mod unrecorded;

use hbackup_os_core::{Anchor, Context};
use hbackup_proto_core::manifest::{Entries, Manifest};
use hbackup_proto_core::wire::{Opened, Selector};
use hbackup_proto_core::{BackupId, Record, RelPath, Series, Sha256};
use hbackup_repo::{Backup, Choice, DiskSpace, LastCheck, ManifestCheck, Reader, choose_backup};
use parking_lot::Mutex;

pub use self::contents::PlainContents;

use crate::{Catalog, Error, LockedRecord, PlainStore, Result, TreeState};

/// An open backup, or a tree that has no record. Prune leaves it alone while this lives.
pub struct PlainBackup {
    store: PlainStore,
    locked: Option<LockedRecord>,
    tree: RelPath,
    anchor: Option<Anchor>,
    manifest: Option<Manifest>,
    /// The last path that was looked up, and the manifest from there on.
    lookup: Mutex<Option<(RelPath, Entries)>>,
    damage: Option<String>,
}

#[derive(Clone)]
pub struct PlainReader {
    store: PlainStore,
}

impl PlainStore {
    pub fn reader(&self) -> PlainReader {
        PlainReader {
            store: self.clone(),
        }
    }
}

impl PlainReader {
    pub fn catalog(&self) -> Result<Catalog> {
        self.store.catalog()
    }

    /// The damage, if any, that may hide a newer backup than the newest that can be read.
    pub fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>> {
        let series = newest.series();
        let hinted = self.store.newest_hint(&series)?;
        if hinted.as_ref() == Some(&newest.id) {
            return Ok(None);
        }
        if let Some(bad) = catalog.unreadable.iter().rfind(|bad| bad.is_in(&series)) {
            return Ok(Some(bad.to_string()));
        }
        let orphan = hinted.filter(|id| catalog.records.iter().all(|record| record.id != *id));
        let Some(id) = orphan else { return Ok(None) };
        // It may also have been committed since the catalog was read.
        let tree = self.store.published_tree_of(&id, &series).next();
        let lost = tree.filter(|_| matches!(self.store.lock_record(&series, &id), Ok(None)));
        Ok(lost.map(|tree| format!("data/{tree} has lost its record")))
    }

    /// Opens the backup that a user means by BACKUP.
    pub fn open(&self, selector: &Selector) -> Result<PlainBackup> {
        match choose_backup(self, selector, |tree| self.open_tree(tree))? {
            Choice::Recorded { record, warning } => {
                let mut backup = self.open_record(&record)?;
                backup.damage = backup.damage.or(warning);
                Ok(backup)
            }
            Choice::Unrecorded(backup) => Ok(backup),
        }
    }

    /// Opens a recorded backup. If its manifest is damaged, its tree stands in.
    pub fn open_record(&self, record: &Record) -> Result<PlainBackup> {
        self.open_record_with(record, PlainStore::verified_manifest)
    }

    /// As `open_record`, trusting the manifest's own checksums, so that only what is used is read.
    pub fn browse_record(&self, record: &Record) -> Result<PlainBackup> {
        self.open_record_with(record, PlainStore::open_manifest)
    }

    fn open_record_with(
        &self,
        record: &Record,
        open: fn(&PlainStore, &Sha256) -> Result<Manifest>,
    ) -> Result<PlainBackup> {
        let gone =
            || Error::Unacceptable(format!("the backup {} has just been removed", record.id));
        let locked = self
            .store
            .lock_record(&record.series(), &record.id)?
            .ok_or_else(gone)?;
        let (manifest, damage) = match open(&self.store, &locked.record.manifest) {
            Ok(manifest) => (Some(manifest), None),
            Err(error @ Error::Io(_)) => return Err(error),
            Err(error) => (
                None,
                Some(format!(
                    "{error}; its tree is read instead, without owners, modes and times"
                )),
            ),
        };
        let (store, tree) = (self.store.clone(), locked.record.tree.clone());
        Ok(PlainBackup {
            anchor: store.tree(&tree)?,
            store,
            locked: Some(locked),
            tree,
            manifest,
            lookup: Mutex::default(),
            damage,
        })
    }

    /// Opens a path under `data/` as it is on disk. `None` if there is nothing, or only what a crash
    /// left.
    pub fn open_tree(&self, tree: &RelPath) -> Result<Option<PlainBackup>> {
        let store = self.store.clone();
        let anchor = store
            .tree(tree)?
            .filter(|anchor| anchor.parent.has(&anchor.name).unwrap_or(true));
        let (mut locked, mut damage) = (None, None);
        if let Some(marked) = store.markers()?.around(tree).doing("examine", "trees/")? {
            let marker = store.marker(&marked).unwrap_or(None);
            let record = marker.as_ref().map_or(Ok(None), |it| store.record_of(it))?;
            locked = record
                .map(|record| store.lock_record(&record.series(), &record.id))
                .transpose()?
                .flatten();
            if locked.is_none() && marker.is_some_and(|it| it.state != TreeState::Published) {
                return Ok(None);
            } else if locked.is_none() {
                damage = Some(format!(
                    "data/{marked} has lost its record; `hbackup-server adopt` recovers it"
                ));
            }
        }
        Ok(anchor.map(|anchor| PlainBackup {
            store,
            locked,
            tree: tree.clone(),
            anchor: Some(anchor),
            manifest: None,
            lookup: Mutex::default(),
            damage,
        }))
    }
}

impl PlainBackup {
    /// Its record, if this is a whole recorded backup.
    pub fn record(&self) -> Option<&Record> {
        self.locked
            .as_ref()
            .map(|locked| &locked.record)
            .filter(|record| record.tree == self.tree)
    }

    pub fn opened(&self) -> Opened {
        let (record, tree, damage) = (
            self.record().cloned(),
            self.tree.clone(),
            self.damage.clone(),
        );
        Opened {
            record,
            tree,
            has_manifest: self.manifest.is_some(),
            damage,
        }
    }
}

impl Reader for PlainReader {
    fn catalog(&self) -> Result<Catalog> {
        PlainReader::catalog(self)
    }

    fn catalog_stamp(&self) -> Result<Option<Sha256>> {
        PlainReader::catalog_stamp(self)
    }

    fn find_record(&self, series: &Series, id: &BackupId) -> Result<Option<Record>> {
        let locked = self.store.lock_record(series, id)?;
        Ok(locked.map(|locked| locked.record))
    }

    fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>> {
        PlainReader::loss_after(self, newest, catalog)
    }

    fn open_backup(&self, record: &Record, check: ManifestCheck) -> Result<Box<dyn Backup>> {
        let backup = match check {
            ManifestCheck::Whole => self.open_record(record)?,
            ManifestCheck::AsItIsRead => self.browse_record(record)?,
        };
        Ok(Box::new(backup))
    }

    fn disk_space(&self) -> Result<DiskSpace> {
        self.free()
    }

    fn stored_bytes(&self) -> Result<u64> {
        PlainReader::stored_bytes(self)
    }

    fn marked_count(&self) -> Result<usize> {
        self.marked()
    }

    fn last_check(&self) -> Option<LastCheck> {
        PlainReader::last_check(self)
    }
}
