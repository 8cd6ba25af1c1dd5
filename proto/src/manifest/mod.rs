//! The manifest: a backup's listing as JSON Lines, in independent zstd frames with an index.
//! `docs/store.md` describes the format.

mod frames;
mod index;
mod line;
mod read;
mod write;

use std::io;

pub use line::to_json;
pub use read::{Entries, Manifest};
pub use write::{Summarizer, Summary, Writer};

use crate::listing::InvalidEntry;

/// Why a manifest cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", crate::show::cause(.0))]
    Io(#[from] io::Error),
    #[error("a line is invalid: {0}")]
    Line(String),
    #[error(transparent)]
    Entry(#[from] InvalidEntry),
    #[error("its lines do not have the digest that is its name")]
    Digest,
    #[error("its index is damaged")]
    Index,
}

#[cfg(test)]
mod tests;
