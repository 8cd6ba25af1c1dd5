//! The manifest, which is a backup's listing as it is stored. `docs/store.md` describes the format.
//!
//! ```text
//! | zstd frame | zstd frame | ... | index |
//! ```
//!
//! Each entry is one line of JSON, so `zstdcat` and `jq` can read a manifest without hbackup. The
//! lines are compressed in frames that do not depend on each other, and the index says with which
//! path each frame starts. So one directory can be listed without reading the rest.
//!
//! A manifest is named by the SHA-256 of its lines, before they are compressed. A client can
//! therefore work out the name with a [`Summarizer`], and compare it with what the server wrote.

mod error;
mod frames;
mod index;
mod line;
mod read;
#[cfg(test)]
mod tests;
mod write;

pub use error::Error;
pub use line::to_json;
pub use read::{Entries, Manifest};
pub use write::{Summarizer, Summary, Writer};
