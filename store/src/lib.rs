//! The plain store, which keeps each backup as ordinary files. This is the only code that builds
//! paths within it. It is synchronous, and keeps no state but the file system's.
//!
//! [`PlainStore`] is the way in. Behind it, each folder builds only on those before it:
//!
//! - `disk` has the parts on disk, such as objects, records, markers and locks;
//! - `write` adds backups, and `read` reads them;
//! - `upkeep` removes, repairs and adopts.
//!
//! `docs/store.md` describes the layout, and `docs/reliability.md` the order of writes.

mod compat;
mod disk;
mod read;
mod store;
#[cfg(test)]
mod tests;
mod upkeep;
mod write;

pub use compat::*;
pub use disk::file_locks::IfInUse;
pub use disk::litter::{holds_litter, is_litter};
pub use disk::markers::{Marker, TreeState};
pub use disk::marks::{Loss, Marks};
pub use disk::objects::{Object, ObjectId, Objects, Stored};
pub use disk::ownership::Ownership;
pub use disk::series::LockedRecord;
pub use disk::trees::key::TreeKey;
pub use disk::trees::refusals::Refusals;
pub use disk::trees::walk::{Found, Node, TreeWalk};
pub use hbackup_repo::{
    Built, Catalog, DiskSpace, Draft, Error, Inbox, LastCheck, Plan, StreamInbox, Unreadable,
    Uploaded, manifest_entries,
};
pub use read::backup::PlainBackup;
pub use read::contents::PlainContents;
pub use read::reader::PlainReader;
pub use store::PlainStore;
pub use upkeep::adopt::Adopter;
pub use upkeep::lost_records::RecheckedRecord;
pub use upkeep::removal::{PlannedRemovals, Removal, Remover, Swept};
pub use upkeep::repairer::Repairer;
pub use write::legacy::{Added, LegacyWriter, Upload};
pub use write::writer::PlainWriter;

type Result<T, E = Error> = std::result::Result<T, E>;
