//! Why one entry is not pulled. The pull goes on with the others.

use std::io;

use hbackup_proto_core::PathError;

use super::PHP_ALTERS_PATHS;
use super::call::CallError;

/// What to do about a file that has not come at its listed size.
const PULL_AGAIN: &str = "if it has just changed there, pull again";

/// Why an entry is left out on purpose.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SkipReason {
    #[error("it has no name; the PHP server cannot send one that is not UTF-8")]
    Nameless,
    #[error("hsync keeps that name for itself")]
    ReservedName,
    #[error("its name has a slash")]
    SlashInName,
    #[error(transparent)]
    InvalidName(PathError),
    #[error("it is listed a second time")]
    Duplicate,
    #[error("it is no file, directory or link")]
    UnknownType,
    #[error("its size is negative, or more than 16 TiB")]
    InvalidSize,
    #[error("no link can have its target")]
    InvalidTarget,
    #[error("it is a link that may lead out of the folder")]
    EscapingTarget,
    #[error("something of another type is there; remove that, or give -delete")]
    Obstructed,
    /// Not even `-delete` removes a name that starts with a dot.
    #[error("something of another type is there; remove that first")]
    ObstructedByDotFile,
}

/// Why the server has not delivered a file.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DownloadError {
    #[error(transparent)]
    Call(CallError),
    /// The file's path in the repository is too long.
    #[error(transparent)]
    InvalidPath(PathError),
    /// The server would answer with another file.
    #[error("{PHP_ALTERS_PATHS}")]
    AlteredPath,
    /// The server has not found the file, since it has looked for another.
    #[error("{0}; {PHP_ALTERS_PATHS}")]
    AlteredPathNotFound(CallError),
    #[error("the server sent more than the {0} bytes expected; {PULL_AGAIN}")]
    TooLong(u64),
    #[error("the server sent less than the {0} bytes expected; {PULL_AGAIN}")]
    TooShort(u64),
}

/// A download is reported in the same way whether the server or the disk has failed.
impl From<DownloadError> for io::Error {
    fn from(error: DownloadError) -> io::Error {
        io::Error::other(error)
    }
}
