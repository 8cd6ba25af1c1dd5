//! What the two sides of a sync agree on at one path. The memory is a list of these.

use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Entry, RelPath};
use serde::{Deserialize, Serialize};

/// An entry that both sides had at the end of a sync. It is stored in the memory's file, so its
/// fields and their order must stay.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct AgreedEntry {
    /// The entry as the remote state had it.
    pub(super) entry: Entry,
    /// The mode that it had in the folder. That can differ, since not every file system keeps every
    /// mode, and the difference must not be taken for a change by the user.
    #[serde(rename = "mode_here")]
    pub(super) local_mode: u32,
}

impl Placed for AgreedEntry {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

/// A change to the memory at one path.
#[derive(Serialize, Deserialize)]
pub(super) struct MemoryUpdate {
    pub(super) path: RelPath,
    /// With `None` the path is forgotten.
    pub(super) agreed: Option<AgreedEntry>,
}

impl Placed for MemoryUpdate {
    fn path(&self) -> &RelPath {
        &self.path
    }
}
