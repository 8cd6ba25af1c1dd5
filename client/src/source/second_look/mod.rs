//! Finds the files that a scan has missed because they moved while it ran.
//!
//! A file that moves from where the scan has not been to where it has is never seen, and one that
//! moves before it is sent vanishes. Either way it moved before the uploads ended. So if it moves only
//! once, it then holds still in a directory that has changed since the scan read it, and a second
//! look at those directories finds it. Where it has taken the place of a file that is in the listing,
//! that file has moved even earlier, and the next look finds it in turn.

mod changed;
mod missed;

use std::collections::HashMap;
use std::sync::Arc;

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Entry, RelPath};

use super::{CacheTrust, ListingObserver, Scan, ScanLog, Source, SourceFilter, SubtreeSet};
use crate::cache::{CachedHashes, ListingItem, SpooledListing};
use crate::error::spooled;
use crate::{Error, Result};

/// Looks in a row. The last replaces nothing, so that it leaves no file for another to find.
const LOOKS: usize = 6;

pub(crate) struct SecondLook<'a> {
    pub(crate) source: &'a Source,
    pub(crate) filter: SourceFilter,
    pub(crate) survey: &'a ScanLog,
    /// The listing of the last backup.
    pub(crate) previous: SpooledListing,
}

impl SecondLook<'_> {
    fn missed_by(&self, listing: &SpooledListing) -> Result<missed::Missed> {
        match changed::sightings(self.source, &self.filter, self.survey)? {
            Some(seen) => missed::find(self.source, self.survey, listing, &self.previous, seen),
            None => Ok(missed::Missed::default()),
        }
    }

    /// `listing` with what it has missed, or `None` if that is nothing.
    pub(crate) fn revise(
        &self,
        listing: &SpooledListing,
        listener: &dyn ListingObserver,
    ) -> Result<Option<SpooledListing>> {
        let mut revised = None;
        for look in 1..=LOOKS {
            let current = revised.as_ref().unwrap_or(listing);
            let missed::Missed {
                added: mut tops,
                replaced,
            } = self.missed_by(current)?;
            if look < LOOKS {
                tops.add_all(replaced);
            }
            if tops.is_empty() {
                break;
            }
            let fresh = self.list(&tops, listener)?;
            let overlaid = overlay(current, fresh, &tops)?;
            revised = Some(overlaid.listing);
            // Those names have their successors now.
            self.survey.notes().vanished_from.clear();
            if !overlaid.has_displaced {
                break;
            }
        }
        Ok(revised)
    }

    fn list(&self, tops: &SubtreeSet, listener: &dyn ListingObserver) -> Result<SpooledListing> {
        let filter = self.filter.guided(Arc::new(tops.clone()));
        let scan = Scan::new(self.source, &filter, true)?;
        let mut spool = Spool::anywhere();
        super::list(
            self.source,
            scan,
            CachedHashes::none(),
            CacheTrust::Nothing,
            listener,
            &mut spool,
        )?;
        spool.finish().map_err(Error::from)
    }
}

struct Overlaid {
    listing: SpooledListing,
    /// Whether an entry has had to give way, and so must be looked for elsewhere.
    has_displaced: bool,
}

/// The entries of `fresh` at and below `tops`, and all of `listing` that is not in their way.
fn overlay(listing: &SpooledListing, fresh: SpooledListing, tops: &SubtreeSet) -> Result<Overlaid> {
    let mut spool = Spool::anywhere();
    let mut has_displaced = false;
    let mut links = HardLinkLabels::default();
    // The last entry that is no directory, and so can have nothing below it.
    let mut leaf: Option<RelPath> = None;
    for pair in merge(spooled(listing.rewound()), spooled(fresh)) {
        let mut item = match pair? {
            Pair::Both(old, new) if tops.covers(&new.entry.path) || !old.entry.is_dir() => {
                has_displaced |= !(old.entry.is_dir() && new.entry.is_dir());
                new
            }
            Pair::Both(item, _) | Pair::Left(item) | Pair::Right(item) => item,
        };
        if leaf
            .as_ref()
            .is_some_and(|leaf| item.entry.path.is_within(leaf))
        {
            continue;
        }
        leaf = (!item.entry.is_dir()).then(|| item.entry.path.clone());
        links.relabel(&mut item);
        spool.push(&item)?;
    }
    Ok(Overlaid {
        listing: spool.finish()?,
        has_displaced,
    })
}

/// Keeps the entries of a listing that has been changed true about their hard links: each names the
/// first entry that is the same file, with the same content.
#[derive(Default)]
pub(crate) struct HardLinkLabels {
    /// By the name that the entries had for their group, and their inode.
    firsts: HashMap<(RelPath, Option<u64>), Entry>,
}

impl HardLinkLabels {
    /// Must be called in the order of the listing. Says whether it changed the entry.
    pub(crate) fn relabel(&mut self, item: &mut ListingItem) -> bool {
        let Some(label) = item.entry.hardlink.clone() else {
            return false;
        };
        let inode = item.stamp.map(|stamp| stamp.inode);
        let first = self
            .firsts
            .entry((label.clone(), inode))
            .or_insert_with(|| item.entry.clone());
        item.entry.hardlink = (first.kind == item.entry.kind).then(|| first.path.clone());
        item.entry.hardlink != Some(label)
    }
}
