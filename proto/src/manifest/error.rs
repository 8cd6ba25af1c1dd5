//! Why a manifest cannot be used.

use std::io;
use std::str::Utf8Error;

use crate::entry::EntryFault;
use crate::listing::InvalidEntry;
use crate::{PathError, RelPath, show};

/// Why a manifest cannot be used. The messages are written to follow the manifest's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file cannot be read, or a frame of it does not decompress.
    #[error("{}", show::cause(.0))]
    Io(#[from] io::Error),
    /// A line is no valid entry, for this reason.
    #[error("a line is invalid: {0}")]
    Line(String),
    /// The entries form no tree.
    #[error(transparent)]
    Entry(#[from] InvalidEntry),
    #[error("its lines do not have the digest that is its name")]
    Digest,
    #[error("its index is damaged")]
    Index,
}

/// Why a line is no valid entry.
#[derive(Debug, thiserror::Error)]
pub(super) enum LineError {
    #[error("it is cut off or too long")]
    Unterminated,
    #[error(transparent)]
    Utf8(#[from] Utf8Error),
    #[error(transparent)]
    Json(#[from] serde_json::Error),
    #[error(transparent)]
    Base64(#[from] base64::DecodeError),
    #[error("a field is missing, or is there in both forms")]
    NotOneForm,
    #[error("a path is invalid: {0}")]
    Path(#[from] PathError),
    #[error("its type is unknown, or lacks a field")]
    UnknownType,
    #[error("its mode is not octal")]
    Mode,
    #[error("{path}: {fault}")]
    Entry { path: RelPath, fault: EntryFault },
}

impl From<LineError> for Error {
    fn from(error: LineError) -> Error {
        Error::Line(error.to_string())
    }
}
