//! The vocabulary that hbackup's crates share: paths, digests, entries, records, the manifest and
//! the wire formats. Every type here validates itself when it is parsed or deserialised.

pub mod chunk;
mod compat;
mod entry;
mod escape;
pub mod limits;
pub mod listing;
pub mod manifest;
mod name;
mod path;
mod record;
mod rights;
pub mod show;
mod status;
#[cfg(test)]
mod strategies;
pub mod user_text;
pub mod wire;

pub use entry::{Entry, Kind, Meta, Mtime, Xattr};
pub use hbackup_hash::{Address, Content, Md5, Sha256};
pub use name::Name;
pub use path::{PathError, RelPath};
pub use record::{BackupId, Counts, Label, Record, Series, State};
pub use rights::{Right, Rights};
pub use status::Status;
