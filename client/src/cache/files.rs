//! The files of one stat cache.
//!
//! | File | What it holds |
//! |---|---|
//! | `listing-*` | The listing of one run. It is locked while that run writes it. |
//! | `last` | Which of the listings is the last complete one, and its length. |
//! | `lock` | Locked by whoever adds, removes or chooses among the files above. |
//!
//! Nothing is flushed. A file that a crash has torn fails its checksums or has the wrong length,
//! and the cache is then rebuilt.

use std::cmp::Reverse;
use std::fs::File;
use std::io::{self, Write};
use std::time::SystemTime;

use hbackup_os_core::{Dir, Spool, SpoolReader, Stat, if_exists, inode};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::wire::{Base, Batch};
use serde::{Deserialize, Serialize};

use super::listing::{ListingItem, SpooledListing};
use super::stamp::to_system_time;

const LOCK_FILE: &[u8] = b"lock";
const LAST_FILE: &[u8] = b"last";
const LISTING_PREFIX: &str = "listing-";
/// The most bytes that are read of the file `last`.
const LARGEST_LAST_FILE: u64 = 1 << 20;
/// How many listings of interrupted runs are kept for being the newest. The longest is kept too, so
/// that a few short runs do not lose the hashes of a long one.
pub(super) const NEWEST_INTERRUPTED_KEPT: usize = 2;

/// The directory of one stat cache.
pub(super) struct CacheFiles {
    pub(super) dir: Dir,
}

/// What the file `last` says.
#[derive(Serialize, Deserialize)]
pub(super) struct LastRun {
    /// `None` after a run that the server keeps no record of.
    pub(super) base: Option<Base>,
    /// The name of the listing's file.
    pub(super) listing: Vec<u8>,
    /// The length of that file.
    len: u64,
}

pub(super) enum LastFile {
    Missing,
    Damaged,
    Sound(LastRun),
}

/// The file of a listing that this run is writing.
pub(super) struct UnsavedListing {
    name: Vec<u8>,
    /// Its lock keeps other jobs from removing it.
    locked: File,
}

/// The file of a listing that no running job is writing.
struct IdleListing {
    name: Box<[u8]>,
    stat: Stat,
}

impl CacheFiles {
    /// Waits for the cache's lock. Jobs with different NAMEs use the same cache of a source, and
    /// none of the others changes its files until the result is dropped.
    ///
    /// `None` if the lock cannot be had. The caller goes on without it, since the worst outcome is
    /// a cache that must be rebuilt.
    pub(super) fn lock(&self) -> Option<File> {
        let mut file = self.dir.open_or_create(LOCK_FILE, 0o600).ok()?;
        file.lock().ok()?;
        if file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            file.write_all(b"hbackup locks this file.\n").ok();
        }
        Some(file)
    }

    pub(super) fn read_last(&self) -> io::Result<LastFile> {
        let Some(bytes) = if_exists(self.dir.read(LAST_FILE, LARGEST_LAST_FILE))? else {
            return Ok(LastFile::Missing);
        };
        match Batch::<LastRun>::from_bytes(bytes).next() {
            Some(Ok(last)) => Ok(LastFile::Sound(last)),
            Some(Err(_)) | None => Ok(LastFile::Damaged),
        }
    }

    /// When the last run saved its listing.
    pub(super) fn time_of_last(&self) -> Option<SystemTime> {
        let stat = self.dir.stat(LAST_FILE).ok()?;
        to_system_time(inode::mtime(&stat))
    }

    /// Forgets which listing was the last, if it can.
    pub(super) fn remove_last(&self) {
        self.dir.remove(LAST_FILE).ok();
    }

    /// Opens the listing of the last run. It is an error unless all of it is there and sound.
    pub(super) fn open_listing_of(&self, last: &LastRun) -> io::Result<SpooledListing> {
        // The name comes from a file, so it is checked. An invalid one becomes empty, and is not
        // found.
        let name = RelPath::root().child(&last.listing).unwrap_or_default();
        let (listing, sound_len) = SpoolReader::recover(self.dir.file(name.as_bytes())?);
        if sound_len != last.len {
            return Err(io::ErrorKind::InvalidData.into());
        }
        Ok(listing)
    }

    /// Opens the listings of interrupted runs that are worth keeping, newest first, and removes the
    /// others. The file called `last_listing` is left alone. The caller holds the lock.
    pub(super) fn recover_interrupted(
        &self,
        last_listing: Option<&[u8]>,
    ) -> io::Result<Vec<SpooledListing>> {
        let mut idle = self.idle_listings(last_listing)?;
        idle.sort_by_key(|listing| Reverse(inode::mtime(&listing.stat)));
        let longest = idle.iter().map(|listing| inode::size(&listing.stat)).max();

        let mut recovered = Vec::new();
        for (rank, listing) in idle.iter().enumerate() {
            let size = inode::size(&listing.stat);
            let is_kept = size > 0 && (rank < NEWEST_INTERRUPTED_KEPT || Some(size) == longest);
            if !is_kept {
                self.dir.remove(&listing.name).ok();
            } else if let Ok(file) = self.dir.file(&listing.name) {
                let (sound_part, _) = SpoolReader::recover(file);
                recovered.push(sound_part);
            }
        }
        Ok(recovered)
    }

    /// Makes and locks the file for a new listing, and returns it with the spool that fills it.
    pub(super) fn create_listing(&self) -> io::Result<(UnsavedListing, Spool<ListingItem>)> {
        let name = format!("{LISTING_PREFIX}{:016x}", fastrand::u64(..)).into_bytes();
        // Until the new file is locked, another job would take it for abandoned and remove it.
        let _lock = self.lock();
        let file = self.dir.create(&name, 0o600)?;
        file.lock()?;
        let locked = file.try_clone()?;
        Ok((UnsavedListing { name, locked }, Spool::into_file(file)))
    }

    /// Makes a finished listing the last one, and removes all others that no job is writing. The
    /// caller holds the lock.
    pub(super) fn make_last(
        &self,
        file: &UnsavedListing,
        items: &SpooledListing,
        base: Option<Base>,
    ) -> io::Result<()> {
        // A spool that cannot write to its file goes on in memory, so the file lacks the rest.
        let Some(len) = items.file_len() else {
            return Err(io::ErrorKind::StorageFull.into());
        };
        let last = Batch::from_iter([LastRun {
            base,
            listing: file.name.clone(),
            len,
        }]);
        self.dir.replace(LAST_FILE, |temporary| {
            self.dir
                .create(temporary, 0o600)?
                .write_all(last.as_bytes())
        })?;
        for listing in self.idle_listings(Some(&file.name))? {
            self.dir.remove(&listing.name)?;
        }
        Ok(())
    }

    /// The listings that no running job is writing, but for the one called `except`.
    fn idle_listings(&self, except: Option<&[u8]>) -> io::Result<Vec<IdleListing>> {
        let mut idle = Vec::new();
        for listed in self.dir.list()? {
            let name = listed.name;
            if name.starts_with(LISTING_PREFIX.as_bytes())
                && Some(&*name) != except
                && let Ok(file) = self.dir.file_to_change(&name)
                && file.try_lock().is_ok()
                && let Ok(stat) = inode::stat(file)
            {
                idle.push(IdleListing { name, stat });
            }
        }
        Ok(idle)
    }
}

impl UnsavedListing {
    /// Releases the file's lock. Closing this handle would not, since the listing's readers hold
    /// the same lock, and on CIFS it would keep other jobs from reading the file.
    pub(super) fn unlock(&self) {
        self.locked.unlock().ok();
    }
}
