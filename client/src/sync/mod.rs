//! `hbackup sync`: makes folders on several machines agree, by way of one store.
//!
//! The *local* side is the [`folder`] on this machine. The *remote* side is the newest *state* in
//! the store, which is a backup that a sync has made. A sync never changes a state: it commits a
//! new one. What the two sides last agreed on is this machine's *memory*. It alone tells a file
//! that one side has deleted from a file that is new on the other.
//!
//! [`command`] repeats an [`attempt`] until one goes through. In each, data flows one way:
//!
//! 1. [`remote`] reads what the store has.
//! 2. [`memory`] recalls what the two sides last agreed on.
//! 3. [`scan`] lists what the folder has, and checks the [`mounts`] in it.
//! 4. [`plan`] makes a [`step`] for each path at which those three [`listings`] differ.
//! 5. [`send`] saves all that the folder is about to lose, and then commits the new state.
//! 6. [`receive`] meanwhile fetches the files that the folder is to gain, and sets them aside.
//! 7. [`apply`] changes the folder, and [`flush`] makes it durable.
//! 8. Only then does the memory take in what the two sides agree on from now on.
//!
//! [`emptying`] refuses a plan that looks more like a missing disk than like deletions, and
//! [`summary`] tells the user what has happened.

mod agreed;
mod apply;
mod attempt;
mod change_error;
mod command;
mod counts;
mod disks;
mod emptying;
mod flush;
mod folder;
mod listings;
mod memory;
mod mount_finder;
mod mounts;
mod name_in_dir;
mod plan;
mod policy;
mod receive;
mod remote;
mod repair;
mod scan;
mod send;
mod spools;
mod step;
mod summary;

pub(crate) use self::command::{SyncCommand, spell_out};
