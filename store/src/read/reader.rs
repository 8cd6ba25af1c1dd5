//! The capability to read a store.

use hbackup_proto_core::wire::Selector;
use hbackup_proto_core::{BackupId, Record, RelPath, Series, Sha256};
use hbackup_repo::{
    Backup, Catalog, Choice, DiskSpace, LastCheck, ManifestCheck, Reader, choose_backup, series_key,
};

use super::backup::PlainBackup;
use super::{summary, unrecorded};
use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::marks::Marks;
use crate::disk::series::{LockedRecord, SeriesDir};
use crate::disk::trees::placement;
use crate::disk::{catalog, last_check, space};

/// Reads a plain store. It keeps nothing from one call to the next.
#[derive(Clone)]
pub struct PlainReader {
    layout: Layout,
}

impl PlainReader {
    pub(crate) fn new(layout: &Layout) -> PlainReader {
        PlainReader {
            layout: layout.clone(),
        }
    }

    /// Reads every record in the store.
    pub fn catalog(&self) -> Result<Catalog> {
        catalog::read(&self.layout)
    }

    /// Returns a value that changes whenever a record comes or goes, at the cost of one `stat` for
    /// each series. It returns `None` just after a change, when another could go unnoticed.
    pub fn catalog_stamp(&self) -> Result<Option<Sha256>> {
        summary::catalog_version(&self.layout)
    }

    /// Describes the damage, if there is any, that may hide a newer backup than `newest`. That must
    /// be the newest record of its series in `catalog`.
    pub fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>> {
        let series = newest.series();
        let announced = self.announced_newest(&series)?;
        if announced.as_ref() == Some(&newest.id) {
            return Ok(None);
        }
        let mut unreadable = catalog.unreadable.iter();
        if let Some(damaged) = unreadable.rfind(|record| record.is_in(&series)) {
            return Ok(Some(damaged.to_string()));
        }
        let Some(id) = announced else {
            return Ok(None);
        };
        if catalog.records.iter().any(|record| record.id == id) {
            return Ok(None);
        }
        // Without a published tree, the backup was removed or never got as far as its commit.
        let Some(tree) = placement::published_trees(&self.layout, &id, &series).next() else {
            return Ok(None);
        };
        // It may also have been committed since the catalog was read.
        match LockedRecord::open(&self.layout, &series, &id) {
            Ok(None) => Ok(Some(format!("data/{tree} has lost its record"))),
            _ => Ok(None),
        }
    }

    /// Returns the last backup that set out to become the series' newest.
    fn announced_newest(&self, series: &Series) -> Result<Option<BackupId>> {
        let series = SeriesDir::open(&self.layout, &series_key(series))?;
        Ok(series.and_then(|series| series.announced_newest()))
    }

    /// Opens the backup that a user means by BACKUP.
    pub fn open(&self, selector: &Selector) -> Result<PlainBackup> {
        match choose_backup(self, selector, |tree| self.open_tree(tree))? {
            Choice::Recorded { record, warning } => {
                Ok(self.open_record(&record)?.with_warning(warning))
            }
            Choice::Unrecorded(backup) => Ok(backup),
        }
    }

    /// Opens a recorded backup, and verifies its manifest. If that is damaged, its tree stands in.
    pub fn open_record(&self, record: &Record) -> Result<PlainBackup> {
        PlainBackup::open_record(&self.layout, record, ManifestCheck::Whole)
    }

    /// As `open_record`, but it trusts the manifest's own checksums, so only what is used is read.
    pub fn browse_record(&self, record: &Record) -> Result<PlainBackup> {
        PlainBackup::open_record(&self.layout, record, ManifestCheck::AsItIsRead)
    }

    /// Opens a path under `data/` as it is on disk. It returns `None` if there is nothing, or only
    /// what a crash has left.
    pub fn open_tree(&self, tree: &RelPath) -> Result<Option<PlainBackup>> {
        PlainBackup::open_tree(&self.layout, tree)
    }

    /// Returns up to `most` paths under `data/` that hold files or links, and that are part of no
    /// marked tree and of none of `records`.
    pub fn unrecorded(&self, records: &[Record], most: usize) -> Result<Vec<RelPath>> {
        unrecorded::with_content(&self.layout, records, most)
    }

    /// Returns the size of the store's disk, and what is left of it.
    pub fn free(&self) -> Result<DiskSpace> {
        space::measure(&self.layout)
    }

    /// Returns the size of all distinct content. It lists every object.
    pub fn stored_bytes(&self) -> Result<u64> {
        summary::stored_bytes(&self.layout)
    }

    /// Returns how many contents are marked as damaged, and have not been repaired yet.
    pub fn marked(&self) -> Result<usize> {
        Ok(Marks::open(&self.layout)?.addresses()?.len())
    }

    /// Returns the result of the last check that ran to its end, if that can be read.
    pub fn last_check(&self) -> Option<LastCheck> {
        last_check::read(&self.layout)
    }
}

impl Reader for PlainReader {
    fn catalog(&self) -> Result<Catalog> {
        PlainReader::catalog(self)
    }

    fn catalog_version(&self) -> Result<Option<Sha256>> {
        self.catalog_stamp()
    }

    fn find_record(&self, series: &Series, id: &BackupId) -> Result<Option<Record>> {
        let locked = LockedRecord::open(&self.layout, series, id)?;
        Ok(locked.map(|locked| locked.record))
    }

    fn loss_after(&self, newest: &Record, catalog: &Catalog) -> Result<Option<String>> {
        PlainReader::loss_after(self, newest, catalog)
    }

    fn open_backup(&self, record: &Record, check: ManifestCheck) -> Result<Box<dyn Backup>> {
        let backup = PlainBackup::open_record(&self.layout, record, check)?;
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
