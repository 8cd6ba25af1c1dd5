//! The stat cache: for each remote and source, the listing of the last backup with what `stat` said
//! of each entry. It spares hashing, and is the base that the changes on the wire are made against.
//!
//! Every run writes its listing here as it goes, so an interrupted run's hashes are kept too.

mod checkpoints;
mod old_names;

use std::fs::File;
use std::io;
use std::path::PathBuf;

use hbackup_os_core::{Anchor, Dir, Scratch, Spool, SpoolReader, Stat, if_exists, inode, process};
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::listing::{Placed, merge};
use hbackup_proto_core::wire::{Base, Batch};
use hbackup_proto_core::{Entry, Mtime, RelPath, Sha256, show};
use hbackup_terminal as terminal;
use serde::{Deserialize, Serialize};

pub(crate) use self::checkpoints::{FileVersion, HashCheckpoints};
pub(crate) use self::old_names::*;

use crate::error::spooled;
use crate::remote::Remote;
use crate::{Error, Result};

/// A new encoding, or a new rule for what may be cached, gets a new directory.
const VERSION: &str = "2";
/// Its entries may be of files that were still being written through a mapping.
const OLD_VERSION: &str = "1";
const LOCK: &[u8] = b"lock";
const LAST: &[u8] = b"last";
const LISTING: &[u8] = b"listing-";
/// How many of the interrupted runs' listings are kept, besides the longest.
const INTERRUPTED: usize = 2;

/// What shows that an entry has not changed, beside its size and mtime.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub(crate) inode: u64,
    pub(crate) ctime: Mtime,
}

/// A ctime that no file has.
const UNTRUSTED: Mtime = Mtime {
    secs: 0,
    nanos: u32::MAX,
};

impl Stamp {
    /// The stamp of an entry that could change again without `stat` showing it. It matches no
    /// file, and only says which inode was read.
    pub(crate) fn untrusted(self) -> Stamp {
        Stamp {
            ctime: UNTRUSTED,
            ..self
        }
    }

    pub(crate) fn is_trusted(self) -> bool {
        self.ctime != UNTRUSTED
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ListingItem {
    pub(crate) entry: Entry,
    /// None if the entry was not read from this machine's files.
    pub(crate) stamp: Option<Stamp>,
    pub(crate) chunks: Vec<Chunk>,
}

impl ListingItem {
    pub(crate) fn unstamped(entry: Entry) -> ListingItem {
        ListingItem {
            entry,
            stamp: None,
            chunks: Vec::new(),
        }
    }

    /// Whether `stat` would show any change since it was read.
    pub(crate) fn is_trusted(&self) -> bool {
        self.stamp.is_some_and(Stamp::is_trusted)
    }

    pub(crate) fn has_inode_of(&self, stat: &Stat) -> bool {
        self.stamp
            .is_some_and(|stamp| stamp.inode == inode::identity(stat).1)
    }
}

impl Placed for ListingItem {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

pub(crate) type SpooledListing = SpoolReader<ListingItem>;

/// A backup that a server has committed, and its listing.
pub(crate) struct BaseListing {
    pub(crate) base: Base,
    pub(crate) items: SpooledListing,
}

/// What earlier runs know that may spare reading.
pub(crate) struct CachedHashes {
    /// The latest that is known of each path.
    pub(crate) items: Box<dyn Iterator<Item = Result<ListingItem>> + Send>,
    pub(crate) checkpoints: HashCheckpoints,
}

impl CachedHashes {
    pub(crate) fn none() -> CachedHashes {
        CachedHashes::of(&SpooledListing::empty())
    }

    pub(crate) fn of(listing: &SpooledListing) -> CachedHashes {
        CachedHashes {
            items: Box::new(spooled(listing.rewound())),
            checkpoints: HashCheckpoints::default(),
        }
    }
}

impl Iterator for CachedHashes {
    type Item = Result<ListingItem>;

    fn next(&mut self) -> Option<Result<ListingItem>> {
        self.items.next()
    }
}

/// The file `last`.
#[derive(Serialize, Deserialize)]
struct Last {
    /// None after a run that the server keeps no record of.
    base: Option<Base>,
    listing: Vec<u8>,
    len: u64,
}

#[derive(Default)]
pub(crate) struct StatCache {
    dir: Option<Dir>,
    pub(crate) last: Option<BaseListing>,
    /// Listings that no backup is known by, newest first.
    interrupted: Vec<SpooledListing>,
    /// The listing that is being written, and the lock that shows it to be in use.
    writing: Option<(Vec<u8>, File)>,
}

fn unusable(error: &io::Error) {
    let place = process::cache_dir().map(|dir| format!(" in {}", show::Text::path(&dir)));
    terminal::warn(format_args!(
        "cannot write the cache{} ({}); the next run will read every file again, unless \
         XDG_CACHE_HOME names a better place",
        place.unwrap_or_default(),
        show::cause(error)
    ));
}

/// Jobs with different NAMEs share a source's cache. While this lives, no other changes its files.
fn turn(dir: &Dir) -> Option<File> {
    let file = dir.open_or_create(LOCK, 0o600).ok()?;
    file.lock().ok()?;
    if file.metadata().is_ok_and(|found| found.len() == 0) {
        io::Write::write_all(&mut &file, b"hbackup locks this file.\n").ok();
    }
    Some(file)
}

/// The same text for every way to a store, also from another working directory.
pub(crate) fn store_key(remote: &Remote) -> String {
    let Remote::Directory(path) = remote else {
        return remote.identity();
    };
    // The first backup makes the store, so only its parent need exist.
    let absolute = std::path::absolute(path).unwrap_or_default();
    let in_real_parent = || {
        Some(
            absolute
                .parent()?
                .canonicalize()
                .ok()?
                .join(absolute.file_name()?),
        )
    };
    match absolute.canonicalize().ok().or_else(in_real_parent) {
        Some(real) => show::Text::path(&real).to_string(),
        None => remote.identity(),
    }
}

fn directory(version: &str, remote: &str, source: &[u8]) -> io::Result<PathBuf> {
    let key = Sha256::of(&[version.as_bytes(), remote.as_bytes(), source].join(&0)).to_string();
    Ok(process::cache_dir()?.join(&key[..32]))
}

impl StatCache {
    /// Never fails: without a cache, a backup only takes longer.
    pub(crate) fn open(remote: &str, source: &[u8]) -> StatCache {
        if let Ok(old) = directory(OLD_VERSION, remote, source).and_then(|old| Anchor::at(&old)) {
            old.remove().ok();
        }
        let dir = directory(VERSION, remote, source).and_then(|dir| process::open_private(&dir));
        let mut cache = StatCache {
            dir: dir.inspect_err(unusable).ok(),
            ..StatCache::default()
        };
        if cache.load().is_err() {
            terminal::warn("the cache is damaged; it is being rebuilt");
            cache.dir.iter().for_each(|dir| drop(dir.remove(LAST)));
        }
        cache
    }

    fn load(&mut self) -> io::Result<()> {
        let Some(dir) = &self.dir else { return Ok(()) };
        let _turn = turn(dir);
        let bytes = if_exists(dir.read(LAST, 1 << 20))?;
        let last = bytes.map(|bytes| {
            Batch::<Last>::from_bytes(bytes)
                .next()
                .and_then(|last| last.ok())
        });
        let current = last.iter().flatten().next().map(|last| &last.listing[..]);
        let mut others = idle_listings(dir, current)?;
        others.sort_by_key(|(_, stat)| std::cmp::Reverse(inode::mtime(stat)));
        let longest = others.iter().map(|(_, stat)| inode::size(stat)).max();
        for (at, (name, stat)) in others.iter().enumerate() {
            if inode::size(stat) > 0 && (at < INTERRUPTED || Some(inode::size(stat)) == longest) {
                self.interrupted
                    .extend(dir.file(name).map(|file| SpoolReader::recover(file).0));
            } else {
                dir.remove(name).ok();
            }
        }
        if let Some(last) = last {
            let Last { base, listing, len } = last.ok_or(io::ErrorKind::InvalidData)?;
            let (items, sound) = SpoolReader::recover(
                dir.file(
                    RelPath::root()
                        .child(&listing)
                        .unwrap_or_default()
                        .as_bytes(),
                )?,
            );
            self.adopt(
                base,
                (sound == len)
                    .then_some(items)
                    .ok_or(io::ErrorKind::InvalidData)?,
            );
        }
        Ok(())
    }

    fn adopt(&mut self, base: Option<Base>, items: SpooledListing) {
        match base {
            Some(base) => self.last = Some(BaseListing { base, items }),
            None => self.interrupted.push(items),
        }
    }

    /// Where other small notes about this source and remote can be kept.
    pub(crate) fn dir(&self) -> Option<&Dir> {
        self.dir.as_ref()
    }

    pub(crate) fn hints(&self) -> CachedHashes {
        let checkpoints = self
            .dir
            .as_ref()
            .map(HashCheckpoints::load)
            .unwrap_or_default();
        CachedHashes {
            items: self.latest_items(),
            checkpoints,
        }
    }

    fn latest_items(&self) -> Box<dyn Iterator<Item = Result<ListingItem>> + Send> {
        let listings = self
            .interrupted
            .iter()
            .chain(self.last.as_ref().map(|last| &last.items));
        let readers = listings
            .map(|items| Box::new(spooled(items.rewound())) as Box<dyn Iterator<Item = _> + Send>);
        let newer_first = |newer, older| {
            let pairs = merge(newer, older).filter_map(
                |pair: Result<hbackup_proto_core::listing::Pair<ListingItem, ListingItem>>| {
                    pair.map(|pair| pair.split())
                        .map(|(newer, older)| newer.or(older))
                        .transpose()
                },
            );
            Box::new(pairs) as _
        };
        readers
            .reduce(newer_first)
            .unwrap_or_else(|| Box::new(std::iter::empty()))
    }

    /// Starts a new listing, in the cache if it can be.
    pub(crate) fn start_listing(&mut self) -> Result<Spool<ListingItem>> {
        let name = [LISTING, format!("{:016x}", fastrand::u64(..)).as_bytes()].concat();
        let created = self.dir.as_ref().map(|dir| {
            let _turn = turn(dir);
            let file = dir.create(&name, 0o600)?;
            file.lock()?;
            Ok((file.try_clone()?, file))
        });
        match created.and_then(|created| created.inspect_err(unusable).ok()) {
            Some((lock, file)) => {
                self.writing = Some((name, lock));
                Ok(Spool::into_file(file))
            }
            None => {
                (self.dir, self.writing) = (None, None);
                Spool::new(&Scratch::Anywhere).map_err(Error::from)
            }
        }
    }

    /// Starts a listing with the items of another, and finishes it.
    pub(crate) fn copy_in(&mut self, items: &SpooledListing) -> Result<SpooledListing> {
        let mut spool = self.start_listing()?;
        for item in spooled(items.rewound()) {
            spool.push(&item?)?;
        }
        spool.finish().map_err(Error::from)
    }

    /// Keeps `items`, the listing that was last started, for the next run.
    pub(crate) fn save(&mut self, base: Option<Base>, items: SpooledListing) {
        if let Some((dir, (listing, lock))) = self.dir.as_ref().zip(self.writing.take()) {
            let _turn = turn(dir);
            let saved = items
                .file_len()
                .ok_or_else(|| io::Error::from(io::ErrorKind::StorageFull))
                .and_then(|len| {
                    let last = Batch::from_iter([Last {
                        base: base.clone(),
                        listing: listing.clone(),
                        len,
                    }]);
                    // No flush: a cache that a crash has torn is noticed, and rebuilt.
                    dir.replace(LAST, |name| {
                        io::Write::write_all(&mut dir.create(name, 0o600)?, last.as_bytes())
                    })?;
                    idle_listings(dir, Some(&listing))?
                        .iter()
                        .try_for_each(|(name, _)| dir.remove(name))
                });
            saved.inspect_err(unusable).ok();
            // On CIFS the lock, which the readers share, would keep other jobs from reading it.
            lock.unlock().ok();
        }
        (self.last, self.interrupted) = (None, Vec::new());
        self.adopt(base, items);
    }
}

/// The listings, other than `current`, that no running job is writing.
fn idle_listings(
    dir: &Dir,
    current: Option<&[u8]>,
) -> io::Result<Vec<(Box<[u8]>, hbackup_os_core::Stat)>> {
    let names = dir.list()?.into_iter().map(|listed| listed.name);
    let idle = |name: Box<[u8]>| {
        let file = dir
            .file_to_change(&name)
            .ok()
            .filter(|file| file.try_lock().is_ok())?;
        Some((name, inode::stat(file).ok()?))
    };
    Ok(names
        .filter(|name| name.starts_with(LISTING) && Some(&**name) != current)
        .filter_map(idle)
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reopened(dir: &tempfile::TempDir) -> StatCache {
        let mut cache = StatCache {
            dir: Some(Dir::open(dir.path()).unwrap()),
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
            spool
                .push(&ListingItem::unstamped(Entry::skipped(
                    RelPath::new(path).unwrap(),
                    run,
                )))
                .unwrap();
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
        std::thread::scope(|scope| (0..4).for_each(|_| drop(scope.spawn(job))));
    }

    #[test]
    fn many_short_runs_do_not_lose_the_hashes_of_a_longer_one() {
        let dir = tempfile::tempdir().unwrap();
        interrupt(&dir, "long", "a b c d");
        (0..6).for_each(|_| interrupt(&dir, "x", "a"));
        let paths = reopened(&dir)
            .hints()
            .map(|hint| hint.unwrap().entry.path.to_string());
        assert_eq!(paths.collect::<Vec<_>>(), ["a", "b", "c", "d"]);
        assert!(dir.path().read_dir().unwrap().count() <= INTERRUPTED + 2);
    }
}
