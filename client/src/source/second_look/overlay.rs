//! Lays the entries that a second look has listed over the listing that had missed them.

use hbackup_os_core::Spool;
use hbackup_proto_core::RelPath;
use hbackup_proto_core::listing::{Pair, merge};

use crate::Result;
use crate::cache::SpooledListing;
use crate::source::hard_links::HardLinkLabels;
use crate::source::subtrees::SubtreeSet;

pub(super) struct OverlaidListing {
    pub(super) listing: SpooledListing,
    /// Whether an entry has had to give way. Its file may have moved, and must be looked for.
    pub(super) has_displaced: bool,
}

/// Merges `fresh`, which lists `subtrees` and the directories above them, into `listing`. An old
/// entry stays unless a fresh one is in its way, so a file that has moved may have both its names.
pub(super) fn overlay(
    listing: &SpooledListing,
    fresh: SpooledListing,
    subtrees: &SubtreeSet,
) -> Result<OverlaidListing> {
    let mut merged = Spool::anywhere();
    let mut has_displaced = false;
    let mut labels = HardLinkLabels::default();
    let mut last_non_directory: Option<RelPath> = None;
    for pair in merge(listing.rewound(), fresh) {
        let mut item = match pair? {
            Pair::Left(item) | Pair::Right(item) => item,
            // A directory that is only on the way to a subtree stays as it was.
            Pair::Both(old, new) if old.entry.is_dir() && !subtrees.contains(&new.entry.path) => {
                old
            }
            Pair::Both(old, new) => {
                has_displaced |= !old.entry.is_dir() || !new.entry.is_dir();
                new
            }
        };
        // Where a file has replaced a directory, the old entries below it have no place any more.
        if let Some(above) = &last_non_directory
            && item.entry.path.is_within(above)
        {
            continue;
        }
        last_non_directory = if item.entry.is_dir() {
            None
        } else {
            Some(item.entry.path.clone())
        };
        labels.relabel(&mut item);
        merged.push(&item)?;
    }
    Ok(OverlaidListing {
        listing: merged.finish()?,
        has_displaced,
    })
}
