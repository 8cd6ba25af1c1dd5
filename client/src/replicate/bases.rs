//! Remembers the last backup of each series that both stores have. The next one is sent as its
//! differences from that base.

use std::collections::{HashMap, VecDeque};

use hbackup_os_core::descriptors;
use hbackup_proto_core::wire::Base;
use hbackup_proto_core::{Record, Series};

use super::source::SourceStore;
use crate::cache::{BaseListing, SpooledListing};

/// The most listings that are kept. Each holds a file open.
const MOST_LISTINGS: usize = 64;
/// The listings also take at most one in this many of the spare file descriptors.
const DESCRIPTORS_PER_LISTING: usize = 8;

#[derive(Default)]
pub(super) struct ReplicaBases {
    /// For each series, the last backup that the receiver is known to have.
    latest: HashMap<Series, Record>,
    /// The listings of the last few of those, oldest first. The others can be fetched again.
    listings: VecDeque<(Series, SpooledListing)>,
}

impl ReplicaBases {
    /// Notes a backup that the receiver had already. Its listing is fetched only if it is needed.
    pub(super) fn note_existing(&mut self, record: &Record) {
        self.take_listing(&record.series());
        self.latest.insert(record.series(), record.clone());
    }

    /// Notes a backup that has just been copied, after the base of its series was taken.
    pub(super) fn note_copied(&mut self, record: &Record, listing: SpooledListing) {
        if self.listings.len() >= descriptors::allowance(DESCRIPTORS_PER_LISTING, MOST_LISTINGS) {
            self.listings.pop_front();
        }
        self.listings.push_back((record.series(), listing));
        self.latest.insert(record.series(), record.clone());
    }

    /// The base for the next backup of a series, if there is one and its listing can be had. It is
    /// given out only once: after any failure the whole listing is sent, since the base may be what
    /// has failed.
    pub(super) fn take(
        &mut self,
        series: &Series,
        source: &mut SourceStore<'_>,
    ) -> Option<BaseListing> {
        let earlier = self.latest.remove(series)?;
        let items = match self.take_listing(series) {
            Some(listing) => listing,
            None => fetch_listing(source, &earlier)?,
        };
        Some(BaseListing {
            items,
            base: Base::from(&earlier),
        })
    }

    fn take_listing(&mut self, wanted: &Series) -> Option<SpooledListing> {
        let at = self
            .listings
            .iter()
            .position(|(series, _)| series == wanted)?;
        let (_series, listing) = self.listings.remove(at)?;
        Some(listing)
    }
}

/// A base only saves work, so a failure to fetch it is no error.
fn fetch_listing(source: &mut SourceStore<'_>, record: &Record) -> Option<SpooledListing> {
    let Ok(Some(backup)) = source.open(record) else {
        return None;
    };
    source.put_back(backup.reader);
    Some(backup.listing)
}
