//! The stat cache: for each remote and source, the listing of the last backup with what `stat` said
//! of each entry. It spares hashing, and is the base that the changes on the wire are made against.
//!
//! Every run writes its listing here as it goes, so an interrupted run's hashes are kept too.

use std::fs::File;
use std::io;

use hbackup_os::{Dir, Scratch, Spool, SpoolReader, absent, node, process, terminal};
use hbackup_proto::chunk::Chunk;
use hbackup_proto::listing::{Placed, merge};
use hbackup_proto::wire::{Base, Batch};
use hbackup_proto::{Entry, Mtime, RelPath, Sha256, show};
use serde::{Deserialize, Serialize};

use crate::error::spooled;
use crate::{Error, Result};

/// A new encoding gets a new directory.
const VERSION: &str = "1";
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

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Item {
    pub(crate) entry: Entry,
    /// None if the entry could change again without `stat` showing it.
    pub(crate) stamp: Option<Stamp>,
    pub(crate) chunks: Vec<Chunk>,
}

impl Item {
    pub(crate) fn unstamped(entry: Entry) -> Item {
        Item { entry, stamp: None, chunks: Vec::new() }
    }
}

impl Placed for Item {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}

pub(crate) type Items = SpoolReader<Item>;

/// A backup that a server has committed, and its listing.
pub(crate) struct Known {
    pub(crate) base: Base,
    pub(crate) items: Items,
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
pub(crate) struct Cache {
    dir: Option<Dir>,
    pub(crate) last: Option<Known>,
    /// Listings that no backup is known by, newest first.
    interrupted: Vec<Items>,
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
fn turn(dir: &Dir) -> Option<Dir> {
    dir.dir(b".").ok().filter(|own| own.as_file().lock().is_ok())
}

impl Cache {
    /// Never fails: without a cache, a backup only takes longer.
    pub(crate) fn open(remote: &str, source: &[u8]) -> Cache {
        let key = Sha256::of(&[VERSION.as_bytes(), remote.as_bytes(), source].join(&0)).to_string();
        let dir = process::cache_dir().and_then(|top| process::open_private(&top.join(&key[..32])));
        let mut cache = Cache { dir: dir.inspect_err(unusable).ok(), ..Cache::default() };
        if cache.load().is_err() {
            terminal::warn("the cache is damaged; it is being rebuilt");
            cache.dir.iter().for_each(|dir| drop(dir.remove(LAST)));
        }
        cache
    }

    fn load(&mut self) -> io::Result<()> {
        let Some(dir) = &self.dir else { return Ok(()) };
        let _turn = turn(dir);
        let bytes = absent(dir.read(LAST, 1 << 20))?;
        let last =
            bytes.map(|bytes| Batch::<Last>::from_bytes(bytes).next().and_then(|last| last.ok()));
        let current = last.iter().flatten().next().map(|last| &last.listing[..]);
        let mut others = idle_listings(dir, current)?;
        others.sort_by_key(|(_, stat)| std::cmp::Reverse(node::mtime(stat)));
        let longest = others.iter().map(|(_, stat)| node::size(stat)).max();
        for (at, (name, stat)) in others.iter().enumerate() {
            if node::size(stat) > 0 && (at < INTERRUPTED || Some(node::size(stat)) == longest) {
                self.interrupted.extend(dir.file(name).map(|file| SpoolReader::recover(file).0));
            } else {
                dir.remove(name).ok();
            }
        }
        if let Some(last) = last {
            let Last { base, listing, len } = last.ok_or(io::ErrorKind::InvalidData)?;
            let (items, sound) = SpoolReader::recover(
                dir.file(RelPath::root().child(&listing).unwrap_or_default().as_bytes())?,
            );
            self.adopt(base, (sound == len).then_some(items).ok_or(io::ErrorKind::InvalidData)?);
        }
        Ok(())
    }

    fn adopt(&mut self, base: Option<Base>, items: Items) {
        match base {
            Some(base) => self.last = Some(Known { base, items }),
            None => self.interrupted.push(items),
        }
    }

    /// The latest that is known of each path.
    pub(crate) fn hints(&self) -> Box<dyn Iterator<Item = Result<Item>> + Send> {
        let listings = self.interrupted.iter().chain(self.last.as_ref().map(|last| &last.items));
        let readers = listings
            .map(|items| Box::new(spooled(items.rewound())) as Box<dyn Iterator<Item = _> + Send>);
        let newer_first = |newer, older| {
            let pairs = merge(newer, older).filter_map(
                |pair: Result<hbackup_proto::listing::Pair<Item, Item>>| {
                    pair.map(|pair| pair.split()).map(|(newer, older)| newer.or(older)).transpose()
                },
            );
            Box::new(pairs) as _
        };
        readers.reduce(newer_first).unwrap_or_else(|| Box::new(std::iter::empty()))
    }

    /// Starts a new listing, in the cache if it can be.
    pub(crate) fn start_listing(&mut self) -> Result<Spool<Item>> {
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
                Scratch::Anywhere.spool().map_err(Error::of_spool)
            }
        }
    }

    /// Keeps `items`, the listing that was last started, for the next run.
    pub(crate) fn save(&mut self, base: Option<Base>, items: Items) {
        if let Some((dir, (listing, _lock))) = self.dir.as_ref().zip(self.writing.take()) {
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
        }
        (self.last, self.interrupted) = (None, Vec::new());
        self.adopt(base, items);
    }
}

/// The listings, other than `current`, that no running job is writing.
fn idle_listings(
    dir: &Dir,
    current: Option<&[u8]>,
) -> io::Result<Vec<(Box<[u8]>, hbackup_os::Stat)>> {
    let names = dir.list()?.into_iter().map(|listed| listed.name);
    let idle = |name: Box<[u8]>| {
        let file = dir.file(&name).ok().filter(|file| file.try_lock().is_ok())?;
        Some((name, node::stat(file).ok()?))
    };
    Ok(names
        .filter(|name| name.starts_with(LISTING) && Some(&**name) != current)
        .filter_map(idle)
        .collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn reopened(dir: &tempfile::TempDir) -> Cache {
        let mut cache = Cache { dir: Some(Dir::open(dir.path()).unwrap()), ..Cache::default() };
        cache.load().unwrap();
        cache
    }

    /// Lists `paths`, each with the run's name as its reason, and stops without finishing.
    fn interrupt(dir: &tempfile::TempDir, run: &str, paths: &str) {
        let mut cache = reopened(dir);
        let mut spool = cache.start_listing().unwrap();
        for path in paths.split(' ') {
            spool.push(&Item::unstamped(Entry::skipped(RelPath::new(path).unwrap(), run))).unwrap();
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
        let paths = reopened(&dir).hints().map(|hint| hint.unwrap().entry.path.to_string());
        assert_eq!(paths.collect::<Vec<_>>(), ["a", "b", "c", "d"]);
        assert!(dir.path().read_dir().unwrap().count() <= INTERRUPTED + 1);
    }
}
