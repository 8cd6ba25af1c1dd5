//! The shared NAME in the store: its records, and the listing of its newest state. Only records
//! that `sync` made count, and a subset is never a state.

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::{BackupId, Entry, Name, Record, RelPath, Right, Status};

use super::memory::{AgreedEntry, SyncMemory};
use crate::cache::Items;
use crate::error::spooled;
use crate::opened::{Reading, selector_of};
use crate::{Error, Result};

pub(super) type Entries = Box<dyn Iterator<Item = Result<Entry>> + Send>;

pub(super) struct RemoteState {
    /// The series, oldest first.
    pub(super) history: Vec<Record>,
    pub(super) state: Option<Record>,
    listing: Listing,
}

enum Listing {
    Fetched(SpoolReader<Entry>),
    Remembered(SpoolReader<AgreedEntry>),
}

pub(super) fn entries_of(items: &Items) -> impl Iterator<Item = Result<Entry>> + Send + use<> {
    spooled(items.rewound()).map(|item| item.map(|item| item.entry))
}

impl RemoteState {
    pub(super) fn find(reading: &mut Reading, name: &Name) -> Result<RemoteState> {
        let rights = reading.session.welcome.rights;
        if let Some(right) = [Right::Append, Right::Read]
            .into_iter()
            .find(|&it| !rights.has(it))
        {
            return Err(Error::Failed(format!(
                "this login lacks the right `{right}`; sync needs `append` and `read`"
            )));
        }
        let mut records = reading.catalog()?.records;
        records.retain(|record| record.sync && record.name == *name);
        Ok(RemoteState {
            state: records
                .iter()
                .rfind(|record| !record.is_saved_by_sync())
                .cloned(),
            history: records,
            listing: Listing::Fetched(SpoolReader::empty()),
        })
    }

    /// The record that a commit must name.
    pub(super) fn parent(&self) -> Option<BackupId> {
        self.history.last().map(|record| record.id.clone())
    }

    /// Gets the state's listing, from the memory if that has it.
    pub(super) fn open(&mut self, reading: &mut Reading, memory: &SyncMemory) -> Result<()> {
        let Some(state) = &self.state else {
            return Ok(());
        };
        let before = std::mem::take(&mut reading.status);
        let opened = reading.open(selector_of(state))?;
        if opened.has_manifest && opened.record.as_ref() == Some(state) {
            self.listing = match memory.listing_of(&state.manifest) {
                Some(listing) => Listing::Remembered(listing),
                None => Listing::Fetched(reading.spooled_listing(&[RelPath::root()])?.0),
            };
        }
        let root = self.entries().next().transpose()?;
        // Whatever a damaged listing lacks would look deleted.
        if reading.status != Status::Done || !root.is_some_and(|root| root.is_dir()) {
            let Record { id, name, .. } = state;
            return Err(Error::Damage(format!(
                "nothing was synced, since {id}, the newest state of {name}, is damaged; \
                 `hbackup-server forget` drops it, and the folders then sync from the one before"
            )));
        }
        reading.status = before;
        Ok(())
    }

    pub(super) fn entries(&self) -> Entries {
        match &self.listing {
            Listing::Fetched(entries) => Box::new(spooled(entries.rewound())),
            Listing::Remembered(agreed) => {
                Box::new(spooled(agreed.rewound()).map(|it| it.map(|it| it.entry)))
            }
        }
    }
}
