//! The parts of the messages about eager uploads.
//!
//! An eager upload is content that a client sends while it first reads the file, before the file's
//! entry is in the listing. It is only ever a short cut. The server may drop it without a word, and
//! then asks for the content as it would have otherwise.

use serde::{Deserialize, Serialize};

use crate::{Mtime, RelPath};

/// Announces an eager upload. It comes before the parcel with the file's first piece.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct EagerFile {
    /// The id of the file's pieces. It is not zero, and no other eager upload of the backup has it.
    pub id: u64,
    pub version: SourceVersion,
    /// Whether the pieces may name chunks of what the base has at this path.
    pub chunks: bool,
}

/// What a file is known by until it has digests. An interrupted upload is found again by this.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct SourceVersion {
    pub path: RelPath,
    pub size: u64,
    pub mtime: Mtime,
}
