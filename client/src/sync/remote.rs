//! What the store has: the records of the synced NAME, and the listing of its newest state.
//!
//! Only records that `sync` has made count, so a login that can merely back up cannot push files to
//! other machines. The subsets in which a sync saves what a folder loses are part of the series,
//! but are never a state.

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::{BackupId, Entry, Name, Record, RelPath, Right, Status};

use super::agreed::AgreedEntry;
use super::memory::SyncMemory;
use crate::Result;
use crate::error::{SyncError, spooled};
use crate::opened::{StoreReader, selector_of};

/// The remote side of a sync.
pub(super) struct RemoteState {
    /// All records of the series, oldest first.
    pub(super) history: Vec<Record>,
    /// The record of the newest state. There is none if the NAME has never been synced.
    pub(super) newest: Option<Record>,
    listing: StateListing,
}

/// The entries of the newest state.
enum StateListing {
    Fetched(SpoolReader<Entry>),
    /// The memory holds exactly those entries, so they have not been fetched.
    Remembered(SpoolReader<AgreedEntry>),
}

impl RemoteState {
    /// Reads the records of `name`. There are no entries until [`Self::open`] has been called.
    pub(super) fn find(reader: &mut StoreReader, name: &Name) -> Result<RemoteState> {
        for right in [Right::Append, Right::Read] {
            if !reader.session.welcome.rights.has(right) {
                return Err(SyncError::LacksRight(right).into());
            }
        }
        let mut history = reader.catalog()?.records;
        history.retain(|record| record.sync && record.name == *name);
        let newest = history.iter().rfind(|record| !record.is_saved_by_sync());
        Ok(RemoteState {
            newest: newest.cloned(),
            history,
            listing: StateListing::Fetched(SpoolReader::empty()),
        })
    }

    /// Opens the newest state on `reader`, if there is one, and gets its listing. Fails at any
    /// sign of damage to that, since whatever a damaged listing lacks would look deleted.
    pub(super) fn open(&mut self, reader: &mut StoreReader, memory: &SyncMemory) -> Result<()> {
        let Some(newest) = &self.newest else {
            return Ok(());
        };
        // Damage that was met among the store's other records is no reason to stop.
        let earlier_status = std::mem::take(&mut reader.status);
        let opened = reader.open(selector_of(newest))?;
        if opened.has_manifest && opened.record.as_ref() == Some(newest) {
            self.listing = if let Some(agreed) = memory.listing_of(&newest.manifest) {
                StateListing::Remembered(agreed)
            } else {
                let (entries, _) = reader.spooled_listing(&[RelPath::root()])?;
                StateListing::Fetched(entries)
            };
        }
        let starts_with_directory = match self.entries().next() {
            Some(top) => top?.is_dir(),
            None => false,
        };
        if reader.status != Status::Done || !starts_with_directory {
            let damaged = SyncError::DamagedState {
                id: newest.id.clone(),
                name: newest.name.clone(),
            };
            return Err(damaged.into());
        }
        reader.status = earlier_status;
        Ok(())
    }

    /// Reads the listing of the newest state from its start.
    pub(super) fn entries(&self) -> Box<dyn Iterator<Item = Result<Entry>> + Send> {
        match &self.listing {
            StateListing::Fetched(entries) => Box::new(spooled(entries.rewound())),
            StateListing::Remembered(agreed) => {
                Box::new(agreed.rewound().map(|agreed| Ok(agreed?.entry)))
            }
        }
    }

    /// The record that the next commit must name as its parent. It may be a subset.
    pub(super) fn parent(&self) -> Option<BackupId> {
        self.history.last().map(|record| record.id.clone())
    }
}
