//! What can go wrong with a pack or an index.

use std::io;

use hbackup_hash::Sha256;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// Bytes could not be read or written. That says nothing about what they hold.
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Damaged(#[from] Damage),
    /// The bytes that were to be packed are not the content that they were said to be.
    #[error("its content does not match its digest")]
    WrongContent,
}

/// How a pack or an index differs from what was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Damage {
    #[error("it is cut short")]
    CutShort,
    #[error("its bytes do not match its name")]
    WrongName,
    #[error("its table of contents is invalid")]
    Toc,
    #[error("its frame at byte {0} is invalid")]
    Frame(u32),
    #[error("the blob {0} does not match its digest")]
    Blob(Sha256),
    #[error("the blob {0} is in no pack")]
    MissingBlob(Sha256),
    #[error("the list of the chunks of {0} is invalid")]
    List(Sha256),
    #[error("it is no valid index")]
    Index,
}
