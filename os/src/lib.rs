//! How hbackup uses the operating system, alike in the source, the store and a restore target:
//! access relative to directory handles, sets that do not fit in memory, content on its way between
//! files and parcels, and the terminal.

#[doc(hidden)]
pub mod compat;
mod cursor;
#[doc(hidden)]
pub mod descriptors;
pub mod digest;
mod dir;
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
pub mod lock;
#[doc(hidden)]
pub mod mappings;
pub mod mount_table;
pub mod pipeline;
pub mod process;
#[doc(hidden)]
pub mod read;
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
pub use error::{Context, Error, if_exists, is_errno};
pub use file_writer::FileWriter;
#[doc(hidden)]
pub use file_writer::is_zero;
pub use rustix::fs::{FileType, Stat};
pub use rustix::io::Errno;
pub use sort::{Sorted, Sorter};
pub use spool::{Scratch, Spool, SpoolError, SpoolReader};
pub use walk::{Step, Walk};
