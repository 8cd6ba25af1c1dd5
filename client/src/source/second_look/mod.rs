//! Finds the files that a scan has missed because they moved while it ran.
//!
//! A file that moves from where the scan has not been to where it has been is never seen. One that
//! moves after it was seen, and before it is sent, vanishes. Either way it has moved before the
//! uploads ended. So if it moves only once, it then holds still, in a directory that has changed
//! since the scan read it. A second look at just those directories therefore finds it.
//!
//! It may have taken the place of a file that is in the listing. That file has then moved even
//! earlier, and the next look finds it in turn.
//!
//! One look has three steps. `changed.rs` scans the changed directories again. `missed.rs` picks
//! from that what the listing should have had. Those parts are then listed, and `overlay.rs` lays
//! them over the listing.

mod changed;
mod missed;
mod overlay;

use super::follow::Reading;
use hbackup_os_core::Spool;

use self::missed::MissedPaths;
use self::overlay::overlay;
use super::filter::SourceFilter;
use super::list::list;
use super::observer::ListingObserver;
use super::plan::CacheTrust;
use super::root::Source;
use super::scan::Scan;
use super::scan_log::ScanLog;
use super::subtrees::SubtreeSet;
use crate::Result;
use crate::cache::{CachedHashes, SpooledListing};

/// How many looks are taken in a row at most. The last one replaces no entry, so that it leaves no
/// file for another look to find.
const MOST_LOOKS: usize = 6;

/// All that is needed to look again at a source that has been scanned.
pub(crate) struct SecondLook<'a> {
    pub(crate) source: &'a Source,
    /// The filter of the scan.
    pub(crate) filter: SourceFilter,
    /// The log of the scan.
    pub(crate) scan_log: &'a ScanLog,
    /// The listing of the last backup, which is empty if there is none.
    pub(crate) previous: SpooledListing,
}

impl SecondLook<'_> {
    /// Returns `listing` with what it has missed, or `None` if it has missed nothing. The scan must
    /// have ended. It may be called again, with the revised listing.
    pub(crate) fn revise(
        &self,
        listing: &SpooledListing,
        observer: &dyn ListingObserver,
    ) -> Result<Option<SpooledListing>> {
        let mut revised = None;
        for look in 1..=MOST_LOOKS {
            let current = revised.as_ref().unwrap_or(listing);
            let missed = self.missed_by(current)?;
            let mut to_list = missed.added;
            if look < MOST_LOOKS {
                to_list.add_all(missed.replaced);
            }
            if to_list.is_empty() {
                break;
            }

            let fresh = self.list_subtrees(&to_list, observer)?;
            let overlaid = overlay(current, fresh, &to_list)?;
            revised = Some(overlaid.listing);
            // Whatever has followed the names that vanished is in the listing from here on.
            self.scan_log.notes().vanished_from.clear();
            if !overlaid.has_displaced {
                break;
            }
        }
        Ok(revised)
    }

    fn missed_by(&self, listing: &SpooledListing) -> Result<MissedPaths> {
        match changed::scan_changed_directories(self.source, &self.filter, self.scan_log)? {
            Some(sightings) => missed::find(
                self.source,
                self.scan_log,
                listing,
                &self.previous,
                sightings,
            ),
            None => Ok(MissedPaths::default()),
        }
    }

    /// Lists these subtrees and the directories above them, and reads every file in them.
    fn list_subtrees(
        &self,
        subtrees: &SubtreeSet,
        observer: &dyn ListingObserver,
    ) -> Result<SpooledListing> {
        let filter = self.filter.limited_to(subtrees.clone());
        let scan = Scan::again(self.source, &filter)?;
        let mut listing = Spool::anywhere();
        list(
            self.source,
            scan,
            CachedHashes::none(),
            Reading::with(CacheTrust::Nothing),
            observer,
            &mut listing,
        )?;
        Ok(listing.finish()?)
    }
}
