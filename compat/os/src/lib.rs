//! hbackup's use of Linux, at the paths that it had in the first release. This crate only
//! re-exports.
//!
//! The code is in `hbackup-os-core`, apart from `hbackup-terminal` and `hbackup-transfer`.

#[allow(deprecated)]
pub use hbackup_os_core::compat::{Sorted, Sorter, Spool, SpoolReader};
pub use hbackup_os_core::{
    Anchor, Context, Cursor, Dir, Errno, Error, FileType, Listed, Scratch, Stat, Step, Walk, fault,
    is_errno, pipeline, syslog, xattr,
};

#[deprecated = "use `hbackup_os_core::FileWriter`"]
pub type Output = hbackup_os_core::FileWriter;

#[deprecated = "use `hbackup_os_core::if_exists`"]
pub fn absent<T>(result: std::io::Result<T>) -> std::io::Result<Option<T>> {
    hbackup_os_core::if_exists(result)
}

/// Reads and hashes many files side by side.
pub mod digest {
    pub use hbackup_os_core::digest::{Digested, Input, of_file, read_at};

    #[deprecated = "use `hbackup_os_core::digest::FileHasher`"]
    pub type Digester = hbackup_os_core::digest::FileHasher;
}

/// What `stat` says, in the terms of an entry.
#[deprecated = "use `hbackup_os_core::inode`"]
pub mod node {
    pub use hbackup_os_core::inode::{
        ctime, identity, is_file, is_sparse, kind, links, meta, mtime, size, stat,
    };
}

/// Where this process keeps its own files, and what it knows of its machine.
pub mod process {
    pub use hbackup_os_core::process::{
        boot_digest, cache_dir, file_limit, host, open_private, state_dir,
    };

    #[deprecated = "use `hbackup_terminal::start_command`"]
    pub fn prepare(name: &'static str) {
        hbackup_terminal::start_command(name);
    }
}

/// Messages, reports and the progress bar.
pub mod terminal {
    pub use hbackup_terminal::{Progress, Report, copy_to_syslog, json, note, say, warn};
}

/// Content on its way from files to parcels and back.
pub mod transfer {
    use std::fs::File;

    pub use hbackup_transfer::{Arrival, Destination, OutputFile as Target, Window};

    #[deprecated = "use `hbackup_transfer::ReceiverPool`"]
    pub type Lanes<'scope, 'env, D, F> = hbackup_transfer::ReceiverPool<'scope, 'env, D, F>;
    #[deprecated = "use `hbackup_transfer::FileSender`"]
    pub type Packer<'a> = hbackup_transfer::FileSender<'a, File>;
    #[deprecated = "use `hbackup_transfer::OutgoingFile`"]
    pub type Shipment = hbackup_transfer::OutgoingFile<File>;
    #[deprecated = "use `hbackup_transfer::StreamSender`"]
    pub type Stream<'a> = hbackup_transfer::StreamSender<'a>;
    #[deprecated = "use `hbackup_transfer::FileReceiver`"]
    pub type Unpacker<D> = hbackup_transfer::FileReceiver<D>;
}
