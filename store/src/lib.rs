//! The store: the only code that knows its layout on disk. It is synchronous, and keeps no state
//! but the file system's. `docs/store.md` describes the layout, and `docs/reliability.md` the order
//! of writes.

mod compat;
mod disk;
mod read;
mod store;
#[cfg(test)]
mod tests;
mod upkeep;
mod write;

use disk::{
    catalog, flush, layout, locks, manifests, markers, marks as damage, objects, series as records,
    space, staging, stale, trees as tree,
};
use read::reader;
use upkeep::{removal, repairer};
use write::{legacy, publish, repair, transaction, writer};

pub use catalog::TreeKey;
pub use compat::*;
pub(crate) use damage::is_no_damage;
pub use damage::{Loss, Marks, SecondLook, holds_litter, is_litter};
pub use hbackup_repo::{
    Built, Catalog, DiskSpace, Draft, Error, Inbox, LastCheck, Plan, StreamInbox, Unreadable,
    Uploaded, manifest_entries,
};
pub use layout::{Ownership, PlainStore};
pub use legacy::{Added, LegacyWriter, Upload};
pub use markers::{Marker, TreeState};
pub use objects::{Object, ObjectId, Objects, Stored};
pub use reader::{PlainBackup, PlainContents, PlainReader};
pub use records::LockedRecord;
pub use removal::{Doomed, IfInUse, Removal, Remover, Swept};
pub use repairer::Repairer;
pub use tree::{Found, Node, Refusals, TreeWalk};
pub use writer::PlainWriter;

type Result<T> = std::result::Result<T, Error>;
