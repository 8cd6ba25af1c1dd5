//! What a sync does at one path. A plan is a list of such steps.

use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, RelPath};
use serde::{Deserialize, Serialize};

use crate::cache::ListingItem;

/// One of the two sides of a sync.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) enum SyncSide {
    /// The folder on this machine.
    Local,
    /// The newest state in the store.
    Remote,
}

impl SyncSide {
    pub(super) fn other(self) -> SyncSide {
        match self {
            SyncSide::Local => SyncSide::Remote,
            SyncSide::Remote => SyncSide::Local,
        }
    }
}

/// What happens at one path, on both sides.
#[derive(Serialize, Deserialize)]
pub(super) struct SyncStep {
    pub(super) path: RelPath,
    pub(super) local: LocalAction,
    pub(super) remote: RemoteAction,
    /// The mode that the folder's entry is to have. It is `None` where the file system keeps none.
    pub(super) mode: Option<u32>,
    /// Where the version is kept that has lost a conflict at this path. That has a step of its own.
    pub(super) conflict_copy: Option<RelPath>,
}

/// What happens in the folder.
///
/// `found` is what the scan found at the path, and nothing is changed unless it is still there.
/// `entry` is what the remote state has at the path after the sync, and what is then remembered.
#[derive(Serialize, Deserialize)]
pub(super) enum LocalAction {
    /// Nothing changes here. Without an entry, the path is dropped from the memory.
    Keep {
        found: Option<ListingItem>,
        entry: Option<Entry>,
    },
    /// `entry` is put here, in the place of whatever was found.
    Receive {
        found: Option<ListingItem>,
        entry: Entry,
    },
    /// The content stays, and gets the step's mode.
    SetMode {
        found: ListingItem,
        entry: Entry,
    },
    Delete {
        found: ListingItem,
    },
    /// This is a conflict copy of the folder's own version. The step of the conflict makes it, so
    /// all that is left is to see that it is there.
    VerifyCopy {
        entry: Entry,
    },
}

/// How the new remote state differs from the old one.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum RemoteAction {
    Keep,
    /// It gets the step's entry. That may differ from the old one in its mode alone.
    Send,
    Delete,
}

impl SyncStep {
    /// What the scan found at this path.
    pub(super) fn found(&self) -> Option<&ListingItem> {
        match &self.local {
            LocalAction::Keep { found, .. } | LocalAction::Receive { found, .. } => found.as_ref(),
            LocalAction::SetMode { found, .. } | LocalAction::Delete { found } => Some(found),
            LocalAction::VerifyCopy { .. } => None,
        }
    }

    /// The entry that both sides agree on once this step is taken, if there is one.
    pub(super) fn entry(&self) -> Option<&Entry> {
        match &self.local {
            LocalAction::Keep { entry, .. } => entry.as_ref(),
            LocalAction::Receive { entry, .. }
            | LocalAction::SetMode { entry, .. }
            | LocalAction::VerifyCopy { entry } => Some(entry),
            LocalAction::Delete { .. } => None,
        }
    }

    /// As `found` and `entry`, without a copy of either.
    pub(super) fn into_found_and_entry(self) -> (Option<ListingItem>, Option<Entry>) {
        match self.local {
            LocalAction::Keep { found, entry } => (found, entry),
            LocalAction::Receive { found, entry } => (found, Some(entry)),
            LocalAction::SetMode { found, entry } => (Some(found), Some(entry)),
            LocalAction::Delete { found } => (Some(found), None),
            LocalAction::VerifyCopy { entry } => (None, Some(entry)),
        }
    }

    /// The file, symlink or FIFO that the folder loses, and that must be saved first.
    pub(super) fn to_save(&self) -> Option<&ListingItem> {
        let lost = match &self.local {
            LocalAction::Receive { found, .. } => found.as_ref()?,
            LocalAction::Delete { found } => found,
            _ => return None,
        };
        if lost.entry.is_dir() {
            None
        } else {
            Some(lost)
        }
    }

    /// The file, symlink or FIFO that the folder gains, and that must be fetched first.
    pub(super) fn to_fetch(&self) -> Option<&Entry> {
        match &self.local {
            LocalAction::Receive { entry, .. } if !entry.is_dir() => Some(entry),
            _ => None,
        }
    }
}

impl Placed for SyncStep {
    fn path(&self) -> &RelPath {
        &self.path
    }
}
