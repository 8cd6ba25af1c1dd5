//! Packs hold content in little space: compressed, and with each chunk kept once.
//!
//! This crate has the formats, which `docs/packs.md` describes. It reads and writes bytes, and
//! knows nothing of where they are kept, or of when they are durable.
//!
//! # The way in
//!
//! 1. `split` turns a content into *blobs*. A small content is one blob. A large one is cut into
//!    chunks, and gets a `list` of them.
//! 2. `writer` compresses blobs into a pack, which ends with its table of contents, the `toc`.
//! 3. `index` sorts the tables of many packs into one file.
//!
//! # The way out
//!
//! 1. `blobs` finds a blob through the indexes, has `reader` decompress its frame, and verifies it.
//! 2. `content` follows a list, and so reads any range of a content.
//!
//! Whatever is read may be damaged or hostile. It is never believed without a check, and no number
//! in it decides on more than a few megabytes of memory.

mod blob;
mod blobs;
mod content;
mod error;
mod index;
mod list;
mod read_at;
mod reader;
mod split;
#[cfg(test)]
mod tests;
mod toc;
mod writer;

// These are only for hbackup's other crates.
#[doc(hidden)]
pub use self::{
    blob::{Blob, BlobKind, BlobPlace, PackName},
    blobs::{BlobReader, PackSource},
    content::PackedContent,
    error::{Damage, Error},
    index::{Index, IndexRow, merge_indexes, write_index},
    read_at::ReadAt,
    reader::{PackReader, VerifiedPack},
    split::split,
    toc::TocEntry,
    writer::{FinishedPack, PackWriter},
};

type Result<T> = std::result::Result<T, Error>;
