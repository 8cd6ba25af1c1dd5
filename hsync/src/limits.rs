//! The bounds on what an hsync server may ask of us. `docs/hsync.md` lists them for users.

/// The most levels of directories below the one that is pulled. It also bounds the nesting of any
/// other JSON value.
pub(crate) const MOST_LEVELS: usize = 1024;
/// The most entries in one listing.
pub(crate) const MOST_ENTRIES: u64 = 50_000_000;
/// The most bytes in one listing, both as JSON and as the sum of its paths.
pub(crate) const LARGEST_LISTING: u64 = 8 << 30;
/// The most bytes in one JSON string or number, as it is sent.
pub(crate) const LONGEST_VALUE: usize = 64 << 10;
/// The most bytes in an answer that describes one thing: the repository, or one entry.
pub(crate) const LARGEST_DESCRIPTION: u64 = 1 << 20;
/// The most downloads at a time.
pub(crate) const MOST_JOBS: usize = 64;
/// A pull stops once this many downloads in a row have got no answer.
pub(crate) const MOST_UNANSWERED: u32 = 8;
