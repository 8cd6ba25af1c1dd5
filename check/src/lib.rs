//! `hbackup-check`: verifies a store, marks what is damaged so that the next backup repairs it, and
//! repairs what needs no client.
//!
//! A check is one `pass` over the store, or several if it repairs. A pass takes these steps:
//!
//! 1. `objects` hashes the objects, and leaves a `survey` of which are sound.
//! 2. `backups` checks the records, markers and manifests against each other. For each backup,
//!    `trees` compares the tree with the manifest and with the survey.
//! 3. `unrecorded` checks the files that no manifest describes.
//! 4. `marks` notes the damage in the store.
//!
//! The steps read a `context`, and add what they find to the `results`. A pass holds a lock on one
//! record at a time and none on the store, so backups and prunes run beside it. Whatever seems to
//! be missing may therefore just have been removed, and is looked at again before it is reported.

mod backups;
mod cli;
mod context;
mod findings;
mod marks;
mod objects;
mod pass;
mod report;
mod results;
mod scope;
mod survey;
mod trees;
mod unrecorded;

pub use cli::{command, main};

type Result<T> = std::result::Result<T, hbackup_store::Error>;
