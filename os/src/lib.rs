//! How hbackup uses Linux, alike in a source, in a store and in the target of a restore.
//!
//! - Files are reached through directory handles, so that no symlink is followed and no path is too
//!   long: see [`Dir`], [`Cursor`] and [`Walk`].
//! - Content is hashed by [`digest`], and written by [`FileWriter`].
//! - What does not fit in memory goes into a [`Spool`] or a [`Sorter`].
//! - [`pipeline`] spreads a stage of work over several threads.
//! - [`process`] says where this user's cache and state are.

#[doc(hidden)]
pub mod compat;
mod cursor;
#[doc(hidden)]
pub mod descriptors;
pub mod digest;
mod dir;
mod disk_index;
mod errno;
mod error;
pub mod fault;
mod ffi;
mod file_writer;
#[doc(hidden)]
pub mod filesystem;
#[doc(hidden)]
pub mod flush;
pub mod inode;
#[doc(hidden)]
pub mod lineage;
#[doc(hidden)]
pub mod lock;
#[doc(hidden)]
pub mod mappings;
#[doc(hidden)]
pub mod mount_table;
pub mod pipeline;
pub mod process;
#[doc(hidden)]
pub mod read;
#[doc(hidden)]
pub mod serial;
mod sort;
mod spool;
pub mod syslog;
#[doc(hidden)]
pub mod volumes;
mod walk;
pub mod xattr;

pub use cursor::{Anchor, Cursor};
pub use dir::{Dir, Listed};
pub use errno::{if_exists, is_errno};
pub use error::{Context, Error};
pub use file_writer::FileWriter;
pub use rustix::fs::{FileType, Stat};
pub use rustix::io::Errno;
pub use sort::{Sorted, Sorter};
pub use spool::{Scratch, Spool, SpoolError, SpoolReader};
pub use walk::{Step, Walk};

#[doc(hidden)]
pub use self::{
    dir::SortedNames,
    disk_index::{DiskIndex, DiskIndexBuilder, ValuePlace},
    errno::{is_exhaustion, is_no_damage},
    file_writer::is_zero,
};
