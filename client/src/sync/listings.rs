//! The three listings that a sync compares.

use hbackup_proto_core::Entry;

use super::agreed::AgreedEntry;
use super::memory::SyncMemory;
use super::remote::RemoteState;
use super::scan::{LocalListing, is_left_out};
use crate::Result;

/// What the folder has, what the store has, and what they last agreed on.
pub(super) struct SyncListings<'a> {
    pub(super) local: &'a LocalListing,
    pub(super) remote: &'a RemoteState,
    pub(super) memory: &'a SyncMemory,
}

impl SyncListings<'_> {
    /// Whether neither side has changed since they last agreed on everything. That is the usual
    /// case, and is much cheaper to see than it is to make a plan.
    pub(super) fn are_unchanged(&self) -> Result<bool> {
        if !self.local.mounts.are_as_remembered() {
            return Ok(false);
        }
        let Some(newest) = &self.remote.newest else {
            return Ok(false);
        };
        let Some(mut remembered) = self.memory.listing_of(&newest.manifest) else {
            return Ok(false);
        };
        for item in self.local.items.rewound() {
            let local = item?.entry;
            if is_left_out(&local) {
                continue;
            }
            match remembered.next() {
                Some(Ok(agreed)) if is_as_agreed(&local, &agreed) => {}
                _ => return Ok(false),
            }
        }
        Ok(remembered.next().is_none())
    }
}

/// Times are not compared, since a new time alone is never synced.
fn is_as_agreed(local: &Entry, agreed: &AgreedEntry) -> bool {
    agreed.entry.path == local.path
        && agreed.entry.kind.same_as(&local.kind)
        && agreed.local_mode == local.meta.mode
}
