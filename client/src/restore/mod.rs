//! `hbackup restore`: the way from a backup in a store back to files on a disk.
//!
//! # The way of one file
//!
//! 1. [`command`] opens the backup and fetches its whole listing. [`dest`] decides where it goes.
//! 2. [`walk`] goes through the listing in order. It makes each directory, so the file's place is
//!    ready before the file is asked for.
//! 3. [`wants`] asks the server for the file by a number, and keeps its entry under that number.
//! 4. The server sends the content in parcels. [`fetch`] hands each parcel to the thread of its
//!    channel, where `hbackup_transfer` takes the content out and hashes every byte.
//! 5. [`files`] looks the entry up by the number, and compares the digests with the listing's. A
//!    small file is still in memory then. A large one has been written under a temporary name.
//! 6. If they match, [`metadata`] gives the file its owner, attributes, mode and time, and
//!    [`names`] gives it its name. If not, nothing gets that name, and the file joins the
//!    [`suspects`].
//! 7. When all files are written, [`links`] makes the hard links, [`dirs`] gives the directories
//!    their own metadata, and every file system is flushed. Only then has the restore succeeded.
//!
//! [`tree`] takes steps 2 to 7 in order. Steps 2 to 6 run at the same time, for many files, and all
//! write to one [`target`]. A backup of one file may instead be written into a [`device`].
//!
//! # When something goes wrong
//!
//! An entry that cannot be restored is named, and the restore goes on with the rest. [`outcome`]
//! keeps count, and works out the exit code. Only an error that would meet the next entry too, such
//! as a full disk or a lost connection, ends the restore.
//!
//! `sync` fetches its files with [`restore_tree`] as well.

mod access;
mod command;
mod dest;
mod device;
mod dirs;
mod entry_error;
mod fetch;
mod files;
mod flush;
mod links;
mod listed;
mod metadata;
mod names;
mod options;
mod outcome;
mod suspects;
mod syscalls;
mod target;
mod tree;
mod walk;
mod wants;

pub(crate) use self::access::{ACCESS_ACL, OWNER_RIGHTS, PRIVATE_FILE, mode_of};
pub(crate) use self::command::Restore;
pub(crate) use self::entry_error::EntryError;
pub(crate) use self::names::make_special;
pub(crate) use self::options::RestoreOptions;
pub(crate) use self::outcome::RestoreOutcome;
pub(crate) use self::syscalls::{chmod, chown, is_fatal, is_unsupported, set_time};
pub(crate) use self::tree::restore_tree;
