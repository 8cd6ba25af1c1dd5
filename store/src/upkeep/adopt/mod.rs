//! Gives a record to a tree that has none: one of the original's, or one whose record was lost.
//!
//! A tree that has lost its record gets back the copy in its marker. Any other is described from
//! what is on disk, and gets a marker, after which no client can add to it.

mod describe;
mod error;
mod taken;

use std::fs::File;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::Context;
use hbackup_proto_core::listing::Pair;
use hbackup_proto_core::{Label, Record, RelPath};
use hbackup_repo::{NewManifest, manifest_entries, series_key};

use self::describe::TreeDescription;
use self::error::AdoptError;
use self::taken::TakenPaths;
use crate::Result;
use crate::disk::file_locks::IfInUse;
use crate::disk::layout::Layout;
use crate::disk::locks::{StoreLock, StoreLocks};
use crate::disk::markers::{self, LockedMarker};
use crate::disk::series::SeriesDir;
use crate::disk::staging::StagingDir;
use crate::disk::trees::{self, compare};
use crate::disk::{manifests, space};
use crate::write::publish::Publisher;

/// How the names of an adopter's directories in `staging/` start.
const STAGING_KEY: &str = "adopt";

/// Adopts any number of trees, and reads the catalog once. No prune runs while it lives.
#[doc(hidden)]
pub struct Adopter {
    layout: Layout,
    taken: TakenPaths,
    _removal_lock: File,
}

impl Adopter {
    /// Waits for any prune, forget or other adopter to end.
    pub(crate) fn new(layout: &Layout) -> Result<Adopter> {
        let removal_lock = StoreLocks::open(layout)?.exclusive(StoreLock::Removal)?;
        Ok(Adopter {
            layout: layout.clone(),
            taken: TakenPaths::read(layout)?,
            _removal_lock: removal_lock,
        })
    }

    /// Adopts the tree at `tree` below `data/`, durably. A tree that once had a record returns to
    /// its series, and any other joins that of `user` and `host`.
    ///
    /// A tree that falls short of its old manifest gets its record back too, and the result is then
    /// an `Error::Damaged`.
    pub fn adopt(&mut self, tree: &RelPath, user: &Label, host: &Label) -> Result<Record> {
        let marker = self.taken.check_adoptable(&self.layout, tree)?;
        let old_record = marker.map(|marker| marker.first);
        let staging = StagingDir::create(&self.layout, STAGING_KEY)?;
        let adopted = self
            .adopt_in(&staging, tree, old_record, user, host)
            .map_err(|error| space::explain(&self.layout, error));
        staging.remove().ok();
        adopted
    }

    fn adopt_in(
        &mut self,
        staging: &StagingDir,
        tree: &RelPath,
        old_record: Option<Record>,
        user: &Label,
        host: &Label,
    ) -> Result<Record> {
        let publisher = Publisher::new(&self.layout, staging.dir.clone())?;
        // Describing the tree anew would lose its metadata, and pass off what is left as complete.
        if let Some(record) = &old_record
            && let Ok(manifest) = manifests::open_verified(&self.layout, &record.manifest)
        {
            self.commit(&publisher, record)?;
            if compare::is_whole(&self.layout, record, &manifest, &AtomicBool::new(false)) {
                return Ok(record.clone());
            }
            let damage = AdoptError::AdoptedDamaged {
                tree: tree.clone(),
                id: record.id.clone(),
                store: self.layout.to_string(),
            };
            return Err(damage.into());
        }

        let description = TreeDescription::read(&self.layout, staging, tree)?;
        let mut record = match old_record {
            Some(record) => record,
            None => description.new_record(tree, publisher.locks.next_id_suffix()?, user, host)?,
        };
        description.apply_to(&mut record);
        let _manifest_lock = self.freeze(&publisher, &record, description.manifest)?;
        self.commit(&publisher, &record)?;
        Ok(record)
    }

    /// Publishes a tree's new manifest, and gives the tree its marker. Nothing can be added to it
    /// from then on, and it fails if anything has been since it was read.
    ///
    /// Returns the manifest's lock, which must live until the record is there.
    fn freeze(
        &mut self,
        publisher: &Publisher,
        record: &Record,
        manifest: NewManifest,
    ) -> Result<File> {
        let layout = &self.layout;
        let tree = &record.tree;
        check_unchanged(layout, record, &manifest)?;
        let manifest_lock = manifests::publish(layout, &manifest, &publisher.staging)?;
        // The original never flushed what it stored.
        if let Some(anchor) = trees::locate(layout, tree)? {
            publisher.flusher.tree(&anchor).doing("flush", tree)?;
        }
        publisher.flusher.barrier()?;

        // Every commit waits for this lock, so only the marker is written under it.
        let names_lock = publisher.locks.exclusive(StoreLock::Names)?;
        let had_marker = self.taken.check_adoptable(layout, tree)?.is_some();
        // It never says `publishing`, or after a crash here prune would take the tree for a
        // leftover.
        markers::write_published(layout, record)?;
        drop(names_lock);

        if let Err(error) = check_unchanged(layout, record, &manifest) {
            if !had_marker && let Some(marker) = LockedMarker::open(layout, tree, IfInUse::Wait)? {
                marker.withdraw();
            }
            return Err(error);
        }
        Ok(manifest_lock)
    }

    /// Adds the record to its series, and makes all that has been written durable.
    fn commit(&mut self, publisher: &Publisher, record: &Record) -> Result<()> {
        let key = series_key(&record.series());
        let series_lock = publisher.locks.exclusive(StoreLock::of_series(&key))?;
        SeriesDir::open_or_create(&self.layout, &key)?.add(record, &publisher.staging)?;
        drop(series_lock);
        publisher.flusher.finish()?;
        self.taken.note_record(record);
        Ok(())
    }
}

/// Fails unless the tree of `record` has exactly the paths that are in its new manifest.
fn check_unchanged(layout: &Layout, record: &Record, new: &NewManifest) -> Result<()> {
    let entries = manifest_entries(&new.manifest, record.manifest);
    for pair in compare::side_by_side(layout, record, entries)? {
        if !matches!(pair, Ok(Pair::Both(..))) {
            let tree = record.tree.clone();
            return Err(AdoptError::Changing { tree }.into());
        }
    }
    Ok(())
}
