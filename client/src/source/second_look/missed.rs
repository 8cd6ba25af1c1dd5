//! Picks, from all that a second look has seen, what the listing should have had.
//!
//! Whatever is at a path where the listing has nothing, or has something else, is a *newcomer*.
//! Most newcomers do not matter:
//!
//! - One that the listing has under another name is saved already.
//! - One that was made during the run can wait for the next. The exception is one that stands where
//!   a name has vanished, or where the last backup had a file: it may be all that is left of that.
//!
//! The rest were in the source all along, and the backup must not lack them.

use std::collections::{BTreeSet, HashSet};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::time::SystemTime;

use hbackup_os_core::{Spool, SpoolReader, filesystem, if_exists};
use hbackup_proto_core::listing::{Placed, merge};
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};

use super::changed::Sighting;
use crate::Result;
use crate::cache::{self, ListingItem, SpooledListing};
use crate::source::root::Source;
use crate::source::scan_log::ScanLog;
use crate::source::subtrees::SubtreeSet;

/// What must be listed again.
#[derive(Default)]
pub(super) struct MissedPaths {
    /// What the listing has no entry for.
    pub(super) added: SubtreeSet,
    /// What has taken the place of an entry.
    pub(super) replaced: SubtreeSet,
}

/// Something that the listing does not have at its path.
#[derive(Serialize, Deserialize)]
struct Newcomer {
    sighting: Sighting,
    /// The listing has something else there.
    displaces: bool,
}

impl Placed for Newcomer {
    fn path(&self) -> &RelPath {
        &self.sighting.path
    }
}

/// Finds what `listing` has missed among the `sightings`. `previous` is the last backup's listing.
pub(super) fn find(
    source: &Source,
    log: &ScanLog,
    listing: &SpooledListing,
    previous: &SpooledListing,
    sightings: SpoolReader<Sighting>,
) -> Result<MissedPaths> {
    let mut unsaved = InodeSet::default();
    let newcomers = find_newcomers(listing, sightings, &mut unsaved)?;
    if unsaved.is_empty() {
        return Ok(MissedPaths::default());
    }
    for item in listing.rewound() {
        unsaved.remove(&item?);
    }

    let mut picker = NewcomerPicker {
        source,
        scan_started: log.started,
        vanished_from: log.notes().vanished_from.clone(),
        unsaved,
        outermost: None,
        missed: MissedPaths::default(),
        must_replace: false,
    };
    for pair in merge(newcomers, previous.rewound()) {
        let (newcomer, in_last_backup) = pair?.split();
        if let Some(newcomer) = newcomer {
            picker.consider(&newcomer, in_last_backup.as_ref());
        }
    }
    Ok(picker.finish())
}

/// Returns the sightings that the listing does not have at their paths, and adds them to `inodes`.
fn find_newcomers(
    listing: &SpooledListing,
    sightings: SpoolReader<Sighting>,
    inodes: &mut InodeSet,
) -> Result<SpoolReader<Newcomer>> {
    let mut newcomers = Spool::anywhere();
    // The user has been told of what is skipped, and that covers all that is below it.
    let mut last_skipped: Option<RelPath> = None;
    for pair in merge(listing.rewound(), sightings) {
        let (listed, sighting) = pair?.split();
        let Some(sighting) = sighting else {
            continue;
        };
        if listed.as_ref().is_some_and(ListingItem::is_skipped) {
            last_skipped = Some(sighting.path);
            continue;
        }
        if let Some(skipped) = &last_skipped
            && sighting.path.is_within(skipped)
        {
            continue;
        }
        if let Some(listed) = &listed
            && stands_for(listed, &sighting)
        {
            continue;
        }
        inodes.insert(&sighting);
        newcomers.push(&Newcomer {
            sighting,
            displaces: listed.is_some(),
        })?;
    }
    Ok(newcomers.finish()?)
}

/// Whether the listing's item will do for what has been seen at its path.
fn stands_for(listed: &ListingItem, sighting: &Sighting) -> bool {
    // Two directories at one path count as the same, since what is in them is compared anyway.
    if listed.entry.is_dir() || sighting.is_dir {
        return listed.entry.is_dir() == sighting.is_dir;
    }
    listed.inode().is_none_or(|inode| inode == sighting.inode)
}

/// Decides which newcomers matter. They must come in the order of a listing.
struct NewcomerPicker<'a> {
    source: &'a Source,
    scan_started: SystemTime,
    vanished_from: BTreeSet<RelPath>,
    /// The newcomers that the listing has under no name at all.
    unsaved: InodeSet,
    /// The outermost newcomer at or above the last one. A directory that has moved is taken whole
    /// or not at all, so it is this path that is picked.
    outermost: Option<OutermostNewcomer>,
    missed: MissedPaths,
    /// Whether any of `missed.replaced` holds a file that is not saved.
    must_replace: bool,
}

struct OutermostNewcomer {
    path: RelPath,
    displaces: bool,
}

impl NewcomerPicker<'_> {
    /// `in_last_backup` is what the last backup had at the newcomer's path.
    fn consider(&mut self, newcomer: &Newcomer, in_last_backup: Option<&ListingItem>) {
        let sighting = &newcomer.sighting;
        let path = &sighting.path;
        let top = match self.outermost.take() {
            Some(outer) if path.is_within(&outer.path) => outer,
            _ => OutermostNewcomer {
                path: path.clone(),
                displaces: newcomer.displaces,
            },
        };

        // That the listing has one name of a hard-linked file does not make up for another.
        let is_unsaved = sighting.has_other_names || self.unsaved.contains(sighting);
        if top.displaces {
            if self.is_older_than_scan(path) {
                self.missed.replaced.add(top.path.clone());
                self.must_replace |= is_unsaved;
            }
        } else if is_unsaved && !self.missed.added.contains(&top.path) {
            let follows_older_file = in_last_backup.is_some() || self.is_beside_vanished_name(path);
            if follows_older_file || self.is_older_than_scan(path) {
                self.missed.added.add(top.path.clone());
            }
        }
        self.outermost = Some(top);
    }

    /// Logs are rotated in a chain, each moving over the next. So the files that have moved over
    /// others are taken all together if any of them is not saved, and otherwise none is.
    fn finish(mut self) -> MissedPaths {
        if !self.must_replace {
            self.missed.replaced = SubtreeSet::default();
        }
        self.missed
    }

    fn is_beside_vanished_name(&self, path: &RelPath) -> bool {
        path.parent()
            .is_some_and(|dir| self.vanished_from.contains(&dir))
    }

    /// Whether what is at `path` may have existed, under some name, when the scan began.
    fn is_older_than_scan(&self, path: &RelPath) -> bool {
        match if_exists(self.time_of_birth(path)) {
            Ok(Some(Some(birth))) => {
                let during_run = self.scan_started..=SystemTime::now();
                !cache::to_system_time(birth).is_some_and(|birth| during_run.contains(&birth))
            }
            // It has gone again.
            Ok(None) => false,
            // Its age cannot be told, so it may be old.
            Ok(Some(None)) | Err(_) => true,
        }
    }

    /// `None` if the file system keeps no such time.
    fn time_of_birth(&self, path: &RelPath) -> io::Result<Option<Mtime>> {
        let mut cursor = self.source.anchor.cursor();
        let (dir, name) = cursor.locate(path)?;
        filesystem::birth(dir, name)
    }
}

/// A set of files that knows each under any of its names. To save memory it keeps only a hash of
/// each, made of its inode number, and of its size and mtime, which tell a reused number apart.
#[derive(Default)]
struct InodeSet {
    hasher: RandomState,
    hashes: HashSet<u64>,
}

impl InodeSet {
    fn is_empty(&self) -> bool {
        self.hashes.is_empty()
    }

    fn insert(&mut self, sighting: &Sighting) {
        self.hashes.insert(self.hash_of_sighting(sighting));
    }

    fn contains(&self, sighting: &Sighting) -> bool {
        self.hashes.contains(&self.hash_of_sighting(sighting))
    }

    /// Removes the file that `item` was read from.
    fn remove(&mut self, item: &ListingItem) {
        if let Some(inode) = item.inode() {
            let entry = &item.entry;
            let hash = self.hash(inode, entry.size(), entry.meta.mtime, entry.is_dir());
            self.hashes.remove(&hash);
        }
    }

    fn hash_of_sighting(&self, seen: &Sighting) -> u64 {
        self.hash(seen.inode, seen.size, seen.mtime, seen.is_dir)
    }

    fn hash(&self, inode: u64, size: u64, mtime: Mtime, is_dir: bool) -> u64 {
        // A directory's mtime follows what is in it, and so does not tell which directory it is.
        let mtime = if is_dir { None } else { Some(mtime) };
        self.hasher.hash_one((inode, size, mtime))
    }
}
