//! The stat cache: for each remote and source, the listing of the last backup, with the stamp of
//! each entry. It has two uses. A file whose `stat` still matches is not read again, and only the
//! changes against that listing are sent to the server.
//!
//! Every run writes its listing into the cache as it goes, so an interrupted run's hashes are kept
//! too. Nothing depends on the cache but speed: one that is missing or damaged is rebuilt.
//!
//! | File | Its job |
//! |---|---|
//! | `listing.rs` | The items that a listing is made of. |
//! | `stamp.rs` | What shows that an entry has not changed. |
//! | `hashes.rs` | What earlier runs hand to a new one. |
//! | `checkpoints.rs` | Large files that were hashed only in part. |
//! | `moved.rs` | Files that are found by their inodes, since their folder has moved. |
//! | `series.rs`, `borrowed.rs` | The last backup of the same series, for a source that has none of its own. |
//! | `location.rs`, `files.rs` | The cache's directory, and the files in it. |

mod borrowed;
mod checkpoints;
mod files;
mod hashes;
mod listing;
mod location;
mod moved;
mod series;
mod stamp;

use std::io;
use std::time::SystemTime;

use hbackup_os_core::{Dir, Scratch, Spool, process};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::wire::{Base, Job};
use hbackup_terminal as terminal;

use self::borrowed::BorrowedBackup;
pub(crate) use self::checkpoints::{FileVersion, HashCheckpoints};
pub(crate) use self::hashes::CachedHashes;
pub(crate) use self::listing::{BaseListing, ListingItem, SpooledListing};
pub(crate) use self::location::store_key;
pub(crate) use self::moved::MovedFiles;
use self::series::{NameLikeness, SeriesNotes};
pub(crate) use self::stamp::{Stamp, to_system_time};

use self::files::{CacheFiles, LastFile, UnsavedListing};
use crate::Result;

/// The stat cache of one remote and source. A run takes its [`hashes`](StatCache::hashes), writes a
/// listing with [`start_listing`](StatCache::start_listing), and ends with
/// [`save`](StatCache::save).
#[derive(Default)]
pub(crate) struct StatCache {
    /// `None` if the cache cannot be written. It then lasts only as long as this process.
    files: Option<CacheFiles>,
    /// The last backup that a server has committed.
    last: Option<BaseListing>,
    /// When the last run saved its listing, if that is known.
    saved_at: Option<SystemTime>,
    /// What stands in for `last` until this source has been backed up.
    borrowed: Option<BorrowedBackup>,
    /// It is `None` for a cache that is found only by its source.
    series: Option<CachedSeries>,
    /// The listings that are good only for their hashes, newest first. They are of runs that were
    /// interrupted, or that no server keeps a record of.
    uncommitted: Vec<SpooledListing>,
    /// The listing that was last started, until it is saved.
    unsaved: Option<UnsavedListing>,
}

/// What lets the next backup of a series find this cache.
struct CachedSeries {
    remote: String,
    source: Vec<u8>,
    notes: SeriesNotes,
}

/// What is backed up.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum SourceShape {
    Tree,
    /// One regular file, or a stream.
    SingleFile,
}

impl StatCache {
    /// Opens the cache, or starts an empty one. It warns but never fails, since without a cache a
    /// backup only takes longer.
    pub(crate) fn open(remote: &str, source: &[u8]) -> StatCache {
        location::remove_old_version(remote, source);
        let mut cache = StatCache::default();
        match location::open(remote, source) {
            Ok(dir) => cache.files = Some(CacheFiles { dir }),
            Err(error) => warn_of_unusable_cache(&error),
        }
        if cache.load().is_err() {
            terminal::warn("the cache is damaged; it is being rebuilt");
            if let Some(files) = &cache.files {
                files.remove_last();
            }
        }
        cache
    }

    /// As `open`, for a backup. If the source has no last backup, it borrows that of the job's
    /// series. Failing that, a single file borrows the backup of one with a NAME like its own.
    pub(crate) fn open_for(
        remote: &str,
        source: &[u8],
        job: &Job,
        shape: SourceShape,
    ) -> StatCache {
        let mut cache = StatCache::open(remote, source);
        let notes = SeriesNotes::of(remote, job);
        let borrow = |likeness| {
            let mut others = notes.last_sources(likeness);
            others.retain(|other| other != source);
            let open = |other| BorrowedBackup::open(remote, other, likeness);
            others.into_iter().find_map(open)
        };
        if cache.last.is_none() {
            cache.borrowed = borrow(NameLikeness::Same);
            if cache.borrowed.is_none() && shape == SourceShape::SingleFile {
                cache.borrowed = borrow(NameLikeness::Alike).filter(BorrowedBackup::is_single_file);
            }
        }
        cache.series = Some(CachedSeries {
            remote: remote.to_owned(),
            source: source.to_vec(),
            notes,
        });
        cache
    }

    /// The last backup of this source, or else of its series.
    pub(crate) fn last(&self) -> Option<&BaseListing> {
        let borrowed = self.borrowed_from_series();
        self.last.as_ref().or(borrowed.map(|other| &other.listing))
    }

    /// The backup against which only changes are sent. Unlike `last`, it may have another NAME.
    pub(crate) fn base(&self) -> Option<&BaseListing> {
        let borrowed = self.borrowed.as_ref();
        self.last.as_ref().or(borrowed.map(|other| &other.listing))
    }

    /// When the listing of `base` was saved. A file that was written later has new content.
    pub(crate) fn saved_at(&self) -> Option<SystemTime> {
        match &self.borrowed {
            Some(borrowed) => borrowed.saved_at,
            None => self.saved_at,
        }
    }

    fn borrowed_from_series(&self) -> Option<&BorrowedBackup> {
        let borrowed = self.borrowed.as_ref()?;
        (borrowed.likeness == NameLikeness::Same).then_some(borrowed)
    }

    /// Opens the listings of earlier runs. If the last one is damaged, which is an error, those of
    /// interrupted runs are still used.
    fn load(&mut self) -> io::Result<()> {
        let Some(files) = &self.files else {
            return Ok(());
        };
        let _lock = files.lock();
        let last_file = files.read_last()?;
        let last_listing = match &last_file {
            LastFile::Sound(last) => Some(&last.listing[..]),
            LastFile::Missing | LastFile::Damaged => None,
        };
        self.uncommitted = files.recover_interrupted(last_listing)?;
        match last_file {
            LastFile::Missing => Ok(()),
            LastFile::Damaged => Err(io::ErrorKind::InvalidData.into()),
            LastFile::Sound(last) => {
                let items = files.open_listing_of(&last)?;
                self.saved_at = files.time_of_last();
                self.add_listing(last.base, items);
                Ok(())
            }
        }
    }

    fn add_listing(&mut self, base: Option<Base>, items: SpooledListing) {
        match base {
            Some(base) => self.last = Some(BaseListing { base, items }),
            None => self.uncommitted.push(items),
        }
    }

    /// Where other small notes about this source and remote can be kept, if the cache can be
    /// written.
    pub(crate) fn dir(&self) -> Option<&Dir> {
        self.files.as_ref().map(|files| &files.dir)
    }

    /// All the hashing that earlier runs have done.
    pub(crate) fn hashes(&self) -> CachedHashes {
        let checkpoints = self.dir().map(HashCheckpoints::load).unwrap_or_default();
        let committed = self.last.iter().map(|last| &last.items);
        let mut hashes =
            CachedHashes::of_several(self.uncommitted.iter().chain(committed), checkpoints);
        if let Some(borrowed) = self.borrowed_from_series() {
            hashes = hashes.with_borrowed(&borrowed.listing.items);
        }
        hashes.moved = self.moved_files();
        hashes
    }

    /// The files of the last listing, by their inodes.
    fn moved_files(&self) -> MovedFiles {
        let committed = self.last().map(|last| &last.items);
        match committed.or(self.uncommitted.last()) {
            Some(listing) => MovedFiles::of(listing, self.saved_at()),
            None => MovedFiles::default(),
        }
    }

    /// Starts a new listing, in the cache if that can be written and otherwise in a temporary file.
    /// A listing that was started earlier and not saved is from then on an interrupted run's.
    pub(crate) fn start_listing(&mut self) -> Result<Spool<ListingItem>> {
        if let Some(files) = &self.files {
            match files.create_listing() {
                Ok((unsaved, spool)) => {
                    self.unsaved = Some(unsaved);
                    return Ok(spool);
                }
                Err(error) => warn_of_unusable_cache(&error),
            }
        }
        self.files = None;
        self.unsaved = None;
        Ok(Spool::new(&Scratch::Anywhere)?)
    }

    /// Starts a listing, fills it with the items of another, and finishes it, so that it can be
    /// saved.
    pub(crate) fn copy_in(&mut self, items: &SpooledListing) -> Result<SpooledListing> {
        let mut spool = self.start_listing()?;
        for item in items.rewound() {
            spool.push(&item?)?;
        }
        Ok(spool.finish()?)
    }

    /// Keeps `items` for the next run, in place of all earlier listings. It must be the listing
    /// that was last started, and be finished. `base` is the backup that a server has made of it,
    /// if any.
    pub(crate) fn save(&mut self, base: Option<Base>, items: SpooledListing) {
        if let Some(unsaved) = self.unsaved.take()
            && let Some(files) = &self.files
        {
            let _lock = files.lock();
            let saved = files.make_last(&unsaved, &items, base.clone());
            unsaved.unlock();
            self.saved_at = files.time_of_last();
            match saved {
                Ok(()) if base.is_some() => self.become_last_of_series(&items),
                Ok(()) => {}
                Err(error) => warn_of_unusable_cache(&error),
            }
        }
        self.borrowed = None;
        self.last = None;
        self.uncommitted.clear();
        self.add_listing(base, items);
    }

    /// Has the series' next backup find this cache, whose listing is now `items`.
    fn become_last_of_series(&self, items: &SpooledListing) {
        let Some(series) = &self.series else {
            return;
        };
        series.notes.remember(&series.source);
        if let Some(borrowed) = &self.borrowed {
            borrowed.remove_if_replaced(&series.remote, items);
        }
    }
}

fn warn_of_unusable_cache(error: &io::Error) {
    let place = match process::cache_dir() {
        Ok(dir) => format!(" in {}", Text::path(&dir)),
        Err(_) => String::new(),
    };
    terminal::warn(format_args!(
        "cannot write the cache{place} ({}); the next run will read every file again, unless \
         XDG_CACHE_HOME names a better place",
        show::cause(error)
    ));
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::RelPath;

    use super::files::NEWEST_INTERRUPTED_KEPT;
    use super::*;

    fn reopened(dir: &tempfile::TempDir) -> StatCache {
        let dir = Dir::open(dir.path()).unwrap();
        let mut cache = StatCache {
            files: Some(CacheFiles { dir }),
            ..StatCache::default()
        };
        cache.load().unwrap();
        cache
    }

    /// Lists `paths`, each with the run's name as its reason, and stops without finishing.
    fn interrupt(dir: &tempfile::TempDir, run: &str, paths: &str) {
        let mut cache = reopened(dir);
        let mut spool = cache.start_listing().unwrap();
        for path in paths.split(' ') {
            let path = RelPath::new(path).unwrap();
            spool.push(&ListingItem::skipped(path, run)).unwrap();
        }
        spool.flush().unwrap();
    }

    #[test]
    fn jobs_that_share_a_cache_never_find_it_damaged() {
        let dir = tempfile::tempdir().unwrap();
        let job = || {
            for _ in 0..300 {
                let mut cache = reopened(&dir);
                let listing = cache.start_listing().unwrap().finish().unwrap();
                cache.save(None, listing);
            }
        };
        std::thread::scope(|scope| {
            for _ in 0..4 {
                scope.spawn(job);
            }
        });
    }

    #[test]
    fn many_short_runs_do_not_lose_the_hashes_of_a_longer_one() {
        let dir = tempfile::tempdir().unwrap();
        interrupt(&dir, "long", "a b c d");
        for _ in 0..6 {
            interrupt(&dir, "x", "a");
        }
        let paths = reopened(&dir)
            .hashes()
            .map(|item| item.unwrap().entry.path.to_string());
        assert_eq!(paths.collect::<Vec<_>>(), ["a", "b", "c", "d"]);
        assert!(dir.path().read_dir().unwrap().count() <= NEWEST_INTERRUPTED_KEPT + 2);
    }
}
