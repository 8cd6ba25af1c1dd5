//! What every kind of store offers, and what is built on that alone.
//!
//! A new kind of store implements [`Store`], which hands out a [`Reader`] and a [`Writer`]. The two
//! are apart, so that a login which may only write has no way to read. The native protocol, the web
//! pages and hsync know a store only by these traits.
//!
//! - To read, a [`Reader`] opens a [`Backup`], which lists entries and opens their content.
//! - To write, a [`Writer`] begins a [`Draft`]. That takes the steps which are the same for every
//!   store, and calls on the store's own [`Transaction`] to keep what arrives.

mod catalog;
mod choose;
mod compat;
mod draft;
mod error;
mod find;
pub mod health;
mod manifests;
mod plan;
mod predecessors;
mod reader;
#[doc(hidden)]
pub mod retention;
mod selection;
mod store;
mod transaction;

pub use catalog::{Catalog, Unreadable};
pub use draft::{Built, Draft, Inbox, StreamInbox, Uploaded};
pub use error::Error;
pub use manifests::manifest_entries;
pub use plan::Plan;
pub use reader::{DiskSpace, LastCheck};

#[doc(hidden)]
pub use self::{
    catalog::{OrderKey, SeriesOrder, series_key},
    choose::{Choice, choose_backup},
    draft::EagerInbox,
    find::{FindPattern, Finding, find},
    manifests::{ManifestWriter, NewManifest, manifest_error},
    predecessors::{EarlierBackup, Predecessors},
    reader::{Backup, Contents, Digests, Entries, ManifestCheck, Reader},
    selection::Selection,
    store::{Guard, Store, Writer},
    transaction::{
        EntryWriter, Expectation, FinishedBackup, Missing, Pin, Presence, SpaceFor, Transaction,
        Upload, UploadWriter,
    },
};

type Result<T> = std::result::Result<T, Error>;
