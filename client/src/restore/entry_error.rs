//! Why one entry, or a part of its metadata, cannot be restored, where no errno says it well.
//!
//! These are reported just as the errors of system calls are, after "cannot write PATH:" or the
//! like, so they convert to `io::Error`.

use std::io;

use hbackup_proto_core::show::{self, Text};

#[derive(Debug, thiserror::Error)]
pub(crate) enum EntryError {
    #[error(
        "this file system takes it for another name in the same folder, as when they differ only \
         in letter case; that one is left alone"
    )]
    NameClash,
    #[error("{}; the file system may not allow this name", show::cause(.0))]
    NameRefused(io::Error),
    /// A directory above a `--path` cannot be made.
    #[error(
        "a file or a symlink is in its place, and stays; move that away to restore what belongs \
         below it"
    )]
    FileInTheWay,
    /// `first` is the path of the file's first name, as the user would find it.
    #[error("it is a hard link to {first}, which was not restored")]
    LinkToMissingFile { first: String },
    /// `reason` is what the backup has noted in the place of the attributes.
    #[error("they are not in the backup: {reason}")]
    AttributesNotBackedUp { reason: String },
    #[error("{}: {}", Text(name), show::cause(cause))]
    AttributeRefused { name: Vec<u8>, cause: io::Error },
}

impl From<EntryError> for io::Error {
    fn from(error: EntryError) -> io::Error {
        io::Error::other(error)
    }
}
