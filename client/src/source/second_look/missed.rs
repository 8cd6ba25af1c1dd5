//! Tells which of the things that a second look has seen are missing from the listing, and matter.

use std::collections::HashSet;
use std::hash::{BuildHasher, RandomState};
use std::time::SystemTime;

use hbackup_os_core::{Spool, SpoolReader, filesystem, if_exists};
use hbackup_proto_core::listing::{Pair, Placed, merge};
use hbackup_proto_core::{Kind, Mtime, RelPath};
use serde::{Deserialize, Serialize};

use super::changed::Sighting;
use crate::Result;
use crate::cache::{ListingItem, SpooledListing};
use crate::error::spooled;
use crate::source::{ScanLog, Source, SubtreeSet, stamp};

/// Something that the listing does not have at its path.
#[derive(Serialize, Deserialize)]
struct Arrival {
    sighting: Sighting,
    /// The listing has something else there.
    displaces: bool,
}

impl Placed for Arrival {
    fn path(&self) -> &RelPath {
        &self.sighting.path
    }
}

/// What to scan again.
#[derive(Default)]
pub(super) struct Missed {
    /// What the listing has no entry for.
    pub(super) added: SubtreeSet,
    /// What has taken the place of an entry.
    pub(super) replaced: SubtreeSet,
}

/// Numbers that stand for files, the same under any name. Size and time tell a reused inode apart.
#[derive(Default)]
struct Identities(RandomState);

impl Identities {
    fn of(&self, inode: u64, size: u64, mtime: Mtime, is_dir: bool) -> u64 {
        // A directory's time follows what is in it.
        let mtime = if is_dir { None } else { Some(mtime) };
        self.0.hash_one((inode, size, mtime))
    }

    fn of_sighting(&self, sighting: &Sighting) -> u64 {
        self.of(
            sighting.inode,
            sighting.size,
            sighting.mtime,
            sighting.is_dir,
        )
    }

    fn of_item(&self, item: &ListingItem) -> Option<u64> {
        let ListingItem { entry, stamp, .. } = item;
        Some(self.of(
            stamp.as_ref()?.inode,
            entry.size(),
            entry.meta.mtime,
            entry.is_dir(),
        ))
    }
}

/// Whether the listing's `item` will do for what is at its path now.
fn stands_for(item: &ListingItem, sighting: &Sighting) -> bool {
    match &item.stamp {
        // Two directories at one path are compared by what is in them.
        _ if item.entry.is_dir() || sighting.is_dir => item.entry.is_dir() == sighting.is_dir,
        Some(stamp) => stamp.inode == sighting.inode,
        None => true,
    }
}

/// The sightings that the listing does not have at their paths, and their identities.
fn arrivals(
    listing: &SpooledListing,
    sightings: SpoolReader<Sighting>,
    identities: &Identities,
) -> Result<(SpoolReader<Arrival>, HashSet<u64>)> {
    let mut arrivals = Spool::anywhere();
    let mut arrived = HashSet::new();
    // What is skipped has been named, with all below it.
    let mut skipped: Option<RelPath> = None;
    for pair in merge(spooled(listing.rewound()), spooled(sightings)) {
        let (item, Some(sighting)) = Pair::split(pair?) else {
            continue;
        };
        if item
            .as_ref()
            .is_some_and(|item| matches!(item.entry.kind, Kind::Skipped { .. }))
        {
            skipped = Some(sighting.path);
            continue;
        }
        let is_skipped = skipped
            .as_ref()
            .is_some_and(|top| sighting.path.is_within(top));
        if is_skipped
            || item
                .as_ref()
                .is_some_and(|item| stands_for(item, &sighting))
        {
            continue;
        }
        arrived.insert(identities.of_sighting(&sighting));
        arrivals.push(&Arrival {
            sighting,
            displaces: item.is_some(),
        })?;
    }
    Ok((arrivals.finish()?, arrived))
}

/// Whether what is at `path` was there, under some name, when the scan began. Where the file system
/// keeps no time of birth, it may have been.
fn is_older_than_scan(source: &Source, path: &RelPath, survey: &ScanLog) -> bool {
    let mut cursor = source.anchor.cursor();
    match if_exists(
        cursor
            .locate(path)
            .and_then(|(dir, name)| filesystem::birth(dir, name)),
    ) {
        Ok(Some(Some(birth))) => {
            let during_run = survey.started..=SystemTime::now();
            !stamp::to_system_time(birth).is_some_and(|birth| during_run.contains(&birth))
        }
        Ok(None) => false,
        Ok(Some(None)) | Err(_) => true,
    }
}

/// A file that was made during the run can wait for the next, unless it stands where a name has
/// vanished, or where the `previous` backup had one: it may be all that is left of an older file.
pub(super) fn find(
    source: &Source,
    survey: &ScanLog,
    listing: &SpooledListing,
    previous: &SpooledListing,
    sightings: SpoolReader<Sighting>,
) -> Result<Missed> {
    let identities = Identities::default();
    let (arrivals, mut unsaved) = arrivals(listing, sightings, &identities)?;
    let mut missed = Missed::default();
    if unsaved.is_empty() {
        return Ok(missed);
    }
    for item in spooled(listing.rewound()) {
        if let Some(identity) = identities.of_item(&item?) {
            unsaved.remove(&identity);
        }
    }
    let vanished_from = survey.notes().vanished_from.clone();
    // A folder that has moved is taken whole or not at all, so this is the outermost arrival.
    let mut top: Option<(RelPath, bool)> = None;
    let mut moved_over_others = SubtreeSet::default();
    let mut needs_replacing = false;
    for pair in merge(spooled(arrivals), spooled(previous.rewound())) {
        let (
            Some(Arrival {
                sighting,
                displaces,
            }),
            before,
        ) = Pair::split(pair?)
        else {
            continue;
        };
        let path = &sighting.path;
        let outer = top.take().filter(|(top, _)| path.is_within(top));
        let (top, top_displaces) = top.insert(outer.unwrap_or_else(|| (path.clone(), displaces)));
        let is_unsaved =
            sighting.has_other_names || unsaved.contains(&identities.of_sighting(&sighting));
        if *top_displaces {
            if is_older_than_scan(source, path, survey) {
                moved_over_others.add(top.clone());
                needs_replacing |= is_unsaved;
            }
        } else if is_unsaved && !missed.added.covers(top) {
            let is_successor = before.is_some()
                || path
                    .parent()
                    .is_some_and(|dir| vanished_from.contains(&dir));
            if is_successor || is_older_than_scan(source, path, survey) {
                missed.added.add(top.clone());
            }
        }
    }
    // Logs are rotated in a chain, each over the next, so all such moves are taken together.
    if needs_replacing {
        missed.replaced = moved_over_others;
    }
    Ok(missed)
}
