//! Lets a backup use a file's bytes while they are read for the listing, so that it need not read
//! them again.

use std::fs::File;

use hbackup_os_core::digest::HashedStretch;

use super::file::SourceFile;
use super::plan::CacheTrust;
use crate::cache::ListingItem;

/// How the files of a listing are read.
#[derive(Clone, Copy)]
pub(crate) struct Reading<'a> {
    pub(crate) trust: CacheTrust,
    /// Whether large files are cut into chunks.
    pub(crate) cuts_chunks: bool,
    pub(crate) followers: Option<&'a dyn NewFollower>,
}

impl Reading<'_> {
    /// The usual way, in which the bytes serve only for their digests and their chunks.
    pub(crate) fn with(trust: CacheTrust) -> Reading<'static> {
        Reading {
            trust,
            cuts_chunks: true,
            followers: None,
        }
    }
}

/// Makes the follower for each thread that reads.
pub(crate) trait NewFollower: Sync {
    fn new_follower(&self) -> Box<dyn ReadFollower + '_>;
}

/// Follows the first read of each file on one thread. Nothing that it does can fail the listing.
///
/// Several files are read in turns, and `key` tells them apart until their ends. They begin in the
/// order of the listing.
pub(crate) trait ReadFollower {
    /// The next bytes of a file have been hashed. They may be none.
    fn take_stretch(&mut self, key: usize, opened: &SourceFile, stretch: HashedStretch<'_>);

    /// The read has ended. If it counts, `item` is what the listing will have for it.
    fn end_file(&mut self, key: usize, file: &File, item: Option<&ListingItem>);

    /// The items of all the files so far go to the listing once this has returned.
    fn end_batch(&mut self);
}
