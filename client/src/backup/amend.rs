//! Amends a listing for the files that changed or vanished between their hashing and their upload.

use hbackup_os_core::Spool;
use hbackup_proto_core::listing::{Change, Pair, Placed, merge};
use hbackup_proto_core::manifest::Summarizer;
use hbackup_proto_core::{RelPath, Sha256};

use crate::Result;
use crate::cache::{ListingItem, SpooledListing};
use crate::source::HardLinkLabels;

/// What takes the place of one entry of a listing.
pub(crate) enum Amendment {
    /// Its file has changed, and this is what was sent in the end.
    Put(Box<ListingItem>),
    /// Its file has vanished.
    Remove(RelPath),
}

impl Amendment {
    /// The amendment as the server is told of it.
    pub(super) fn to_change(&self) -> Change {
        match self {
            Amendment::Put(item) => Change::Put(item.entry.clone()),
            Amendment::Remove(path) => Change::Remove(path.clone()),
        }
    }
}

impl Placed for Amendment {
    fn path(&self) -> &RelPath {
        match self {
            Amendment::Put(item) => &item.entry.path,
            Amendment::Remove(path) => path,
        }
    }
}

pub(crate) struct AmendedListing {
    pub(crate) listing: SpooledListing,
    /// The digest of its manifest.
    pub(super) manifest: Sha256,
    /// Whether the labels of hard links have had to change, beyond what the amendments say.
    pub(super) has_relabelled: bool,
}

/// A copy of `listing` with the amendments, which must be in the order of their paths.
pub(crate) fn amend(
    listing: &SpooledListing,
    amendments: Vec<Amendment>,
) -> Result<AmendedListing> {
    let mut amended = Spool::anywhere();
    let mut summarizer = Summarizer::default();
    let mut labels = HardLinkLabels::default();
    let mut has_relabelled = false;
    for pair in merge(listing.rewound(), amendments.into_iter().map(Ok)) {
        let mut item = match pair? {
            Pair::Left(unchanged) => unchanged,
            Pair::Both(_, amendment) | Pair::Right(amendment) => match amendment {
                Amendment::Put(item) => *item,
                Amendment::Remove(_) => continue,
            },
        };
        has_relabelled |= labels.relabel(&mut item);
        summarizer.push(&item.entry);
        amended.push(&item)?;
    }
    Ok(AmendedListing {
        listing: amended.finish()?,
        manifest: summarizer.finish().digest,
        has_relabelled,
    })
}
