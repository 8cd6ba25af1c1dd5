//! The vocabulary that hbackup's crates share, and the formats in which it is stored and sent.
//!
//! A backup is a [`listing`] of [`Entry`] values, each at a [`RelPath`]. The listing is stored as a
//! [`manifest`], and a [`Record`] says whose backup it is. [`wire`] has the messages of the native
//! protocol, and [`chunk`] the rule by which large files are cut. [`show`] and [`user_text`] turn
//! values into text for people, and back.
//!
//! Paths, names, labels and ids check themselves when they are parsed or deserialised, so a value
//! of those types is valid wherever it came from. An entry has public fields, and is checked by
//! [`Entry::validate`].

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
