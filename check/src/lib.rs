//! `hbackup-check`: verifies a store, marks what is damaged so that the next backup repairs it, and
//! repairs what needs no client.
//!
//! A pass goes through `objects`, `backups` and `unrecorded` in turn. It holds a lock on one record
//! at a time and none on the store, so backups and prunes run beside it.

mod backups;
mod cli;
mod findings;
mod objects;
mod pass;
mod report;
mod scope;
mod survey;
mod trees;
mod unrecorded;

pub use cli::{command, main};

type Result<T> = std::result::Result<T, hbackup_store::Error>;
