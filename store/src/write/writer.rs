//! The capability to add to a store. Nothing that it offers reads content back or removes anything.

use std::collections::HashSet;
use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::RunId;
use hbackup_proto_core::{Address, Record};
use hbackup_repo::{Draft, Plan, Writer};

use crate::space::Space;
use crate::transaction::{self, JobLock};
use crate::{Error, LegacyWriter, PlainStore, Result};

#[derive(Clone)]
pub struct PlainWriter {
    pub(crate) store: PlainStore,
    pub(crate) space: Space,
}

impl PlainStore {
    /// Opens an existing store and lays it out, for a command that runs on its directory.
    pub fn open_to_change(path: &Path) -> Result<PlainStore> {
        Ok(PlainStore::open_existing(path)?.writer(None)?.store)
    }

    /// Lays the store out if it is new, or the original's.
    pub fn writer(&self, min_free: Option<u64>) -> Result<PlainWriter> {
        self.lay_out().map_err(|error| self.explain(error))?;
        Ok(PlainWriter {
            store: self.clone(),
            space: Space::new(self, min_free),
        })
    }
}

impl PlainWriter {
    /// For the original's text protocol.
    pub fn legacy_writer(&self) -> Result<LegacyWriter> {
        LegacyWriter::new(self).map_err(|error| self.store.explain(error))
    }

    /// Whether the store has another store's backup, and could gain nothing from getting it again.
    pub fn has_replica(&self, record: &Record) -> Result<bool> {
        match self.known_replica(record) {
            // It is refused, by name, when it comes.
            Err(Error::Unacceptable(_)) => Ok(false),
            Err(error) => Err(error),
            Ok(None) => Ok(false),
            Ok(Some(locked)) => Ok(!self.could_repair(&locked.record)?),
        }
    }

    /// Whether the store has marks, and this backup's manifest or some of its content is damaged.
    fn could_repair(&self, record: &Record) -> Result<bool> {
        let marks = self.store.marks()?;
        if !marks.any() {
            return Ok(false);
        }
        let Ok(manifest) = self.store.verified_manifest(&record.manifest) else {
            return Ok(true);
        };
        let marked: HashSet<Address> = marks.addresses()?.into_iter().collect();
        if marked.is_empty() {
            return Ok(false);
        }
        for entry in crate::manifest_entries(&manifest, record.manifest) {
            let entry = entry?;
            if let Some(content) = entry.content()
                && marked.contains(&content.address())
                && marks.cover(content).doing("read", "damaged/")?
            {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// This store's record with the id of `record`. It is an error if that is another backup.
    pub(crate) fn known_replica(&self, record: &Record) -> Result<Option<crate::LockedRecord>> {
        match self.store.lock_record(&record.series(), &record.id) {
            Ok(Some(locked)) if locked.record.manifest != record.manifest => {
                Err(Error::Unacceptable(format!(
                    "the store already has a backup {} of {}, with another manifest",
                    record.id,
                    record.series()
                )))
            }
            Err(Error::Damaged(_)) => Ok(None),
            locked => locked,
        }
    }
}

impl Writer for PlainWriter {
    fn begin_backup(&self, plan: Plan, runner: Option<RunId>) -> Result<Option<Draft>> {
        transaction::begin(self, plan, JobLock::For(runner))
            .map_err(|error| self.store.explain(error))
    }

    fn has_replica(&self, record: &Record) -> Result<bool> {
        PlainWriter::has_replica(self, record)
    }
}
