//! The bounds on what an hsync server may ask of us. `docs/hsync.md` lists them for users.

/// Levels of directories below the one that is pulled, and of nesting in any other JSON value.
pub(super) const DEPTH: usize = 1024;
/// Entries in one listing.
pub(super) const ENTRIES: u64 = 50_000_000;
/// Bytes in one listing, both as JSON and as the sum of its paths.
pub(super) const LISTING: u64 = 8 << 30;
/// Bytes in one JSON string or number, as sent.
pub(super) const STRING: usize = 64 << 10;
/// Bytes in an answer that describes one thing: the repository, or one entry.
pub(super) const DESCRIPTION: u64 = 1 << 20;
/// Downloads at a time.
pub(super) const JOBS: usize = 64;
/// Downloads in a row that get no answer, after which a pull stops.
pub(super) const UNANSWERED: u32 = 8;
