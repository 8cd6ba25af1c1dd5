//! What earlier runs have found out about a source, and a new run need not read again.

use std::iter;

use hbackup_proto_core::listing::{Pair, merge};

use super::checkpoints::HashCheckpoints;
use super::listing::{ListingItem, SpooledListing};
use super::moved::MovedFiles;
use super::stamp::Stamp;
use crate::Result;
use crate::error::spooled;

type ItemStream = Box<dyn Iterator<Item = Result<ListingItem>> + Send>;

/// The hashing that earlier runs have done. An item may be used only once `stat` shows that its
/// entry has not changed.
pub(crate) struct CachedHashes {
    /// The latest item for each path, in the order of a listing.
    pub(crate) items: ItemStream,
    /// The files that were hashed only in part.
    pub(crate) checkpoints: HashCheckpoints,
    /// The files that may be at another path by now.
    pub(crate) moved: MovedFiles,
    /// Whether some items are of another source. Size and mtime alone then prove nothing.
    pub(crate) is_borrowed: bool,
}

impl CachedHashes {
    /// With these, every entry is read.
    pub(crate) fn none() -> CachedHashes {
        CachedHashes::of_several(iter::empty(), HashCheckpoints::default())
    }

    /// The hashes in several listings, the newest of which comes first. They are merged as they are
    /// read.
    pub(super) fn of_several<'a>(
        listings: impl Iterator<Item = &'a SpooledListing>,
        checkpoints: HashCheckpoints,
    ) -> CachedHashes {
        let merged = listings.map(stream_of).reduce(prefer_newer);
        CachedHashes {
            items: merged.unwrap_or_else(|| Box::new(iter::empty())),
            checkpoints,
            moved: MovedFiles::default(),
            is_borrowed: false,
        }
    }

    /// Adds the hashes in the listing of another source, for the paths that have none yet.
    pub(super) fn with_borrowed(self, listing: &SpooledListing) -> CachedHashes {
        let distinctive = stream_of(listing).filter(|item| match item {
            Ok(item) => item.stamp.is_some_and(Stamp::is_distinctive),
            Err(_) => true,
        });
        CachedHashes {
            items: prefer_newer(self.items, Box::new(distinctive)),
            is_borrowed: true,
            ..self
        }
    }
}

impl Iterator for CachedHashes {
    type Item = Result<ListingItem>;

    fn next(&mut self) -> Option<Result<ListingItem>> {
        self.items.next()
    }
}

fn stream_of(listing: &SpooledListing) -> ItemStream {
    Box::new(spooled(listing.rewound()))
}

/// The items of both. Where both have a path, the newer item is taken.
fn prefer_newer(newer: ItemStream, older: ItemStream) -> ItemStream {
    Box::new(merge(newer, older).map(|pair| match pair? {
        Pair::Left(newer) | Pair::Both(newer, _) => Ok(newer),
        Pair::Right(older) => Ok(older),
    }))
}
