//! The store: the only code that knows its layout on disk. It is synchronous, and keeps no state
//! but the file system's. `docs/store.md` describes the layout, and `docs/reliability.md` the order
//! of writes.
//!
//! This crate is a part of hbackup's binaries. Its interface may change in any release.

mod adopt;
mod catalog;
mod damage;
mod draft;
mod error;
mod flush;
mod heal;
mod in_place;
mod last_check;
mod layout;
mod locks;
mod manifests;
mod markers;
mod mender;
mod objects;
mod placement;
mod publish;
mod reader;
mod records;
mod removal;
mod space;
mod staging;
mod stale;
#[cfg(test)]
mod tests;
mod tree;
mod writer;

pub use catalog::{Catalog, Order, Place, TreeKey, Unreadable};
pub(crate) use damage::is_no_damage;
pub use damage::{Loss, Marks, SecondLook, holds_litter, is_litter};
pub use draft::{Built, Draft, Inbox, Plan, Settled, StreamInbox};
pub use error::Error;
pub use in_place::{Added, InPlace, Upload};
pub use last_check::LastCheck;
pub use layout::{Ownership, Store};
pub use manifests::entries as manifest_entries;
pub use markers::{Marker, TreeState};
pub use mender::Mender;
pub use objects::{Object, ObjectId, Objects, Stored};
pub use reader::{Backup, Contents, Reader};
pub use records::Held;
pub use removal::{Doomed, IfInUse, Removal, Remover, Swept};
pub use space::Free;
pub use tree::{Found, Node, Refusals, TreeWalk};
pub use writer::Writer;

type Result<T> = std::result::Result<T, Error>;
