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

pub use catalog::*;
pub use damage::*;
pub use draft::*;
pub use error::*;
pub use in_place::*;
pub use last_check::*;
pub use layout::*;
pub use manifests::entries as manifest_entries;
pub use markers::*;
pub use mender::*;
pub use objects::*;
pub use reader::*;
pub use records::*;
pub use removal::*;
pub use space::*;
pub use tree::*;
pub use writer::*;

type Result<T> = std::result::Result<T, Error>;
