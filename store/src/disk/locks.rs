//! The store-wide locks. They are `flock`s on files that always exist, so they die with their
//! process, work across the mounts of a cluster file system, and need no free space.

use std::fs::{File, TryLockError};
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::Sha256;

use crate::layout::Area;
use crate::stale::{gone, is_listed, unless_gone};
use crate::{PlainStore, Result};

const STRIPES: u8 = 8;

#[derive(Clone, Copy)]
pub(crate) enum Lock {
    /// Shared while an object gets a link; exclusive while objects are removed.
    Objects,
    /// Exclusive while a tree's path is chosen; shared while the text protocol adds a name.
    Names,
    /// Held by the one prune, forget or adopt that may run.
    Removal,
    /// Held while an id is drawn.
    Ids,
    /// Held while a record joins a series. Several series share one.
    Series(u8),
}

impl Lock {
    pub(crate) fn of_series(directory: &str) -> Lock {
        Lock::Series(Sha256::of(directory.as_bytes()).0[0] % STRIPES)
    }

    fn name(self) -> String {
        match self {
            Lock::Objects => "objects".to_owned(),
            Lock::Names => "names".to_owned(),
            Lock::Ids => "ids".to_owned(),
            Lock::Removal => "removal".to_owned(),
            Lock::Series(stripe) => format!("series-{stripe}"),
        }
    }

    /// `flock` lets overlapping sharers starve an exclusive taker, so these locks have a second
    /// file, which everyone holds while waiting for the first.
    fn gate(self) -> Option<String> {
        matches!(self, Lock::Objects | Lock::Names).then(|| format!("{}-gate", self.name()))
    }
}

pub(crate) fn create_all(store: &PlainStore) -> Result<()> {
    let locks = Locks::of(store)?;
    let all = [Lock::Objects, Lock::Names, Lock::Removal, Lock::Ids]
        .into_iter()
        .chain((0..STRIPES).map(Lock::Series));
    for name in all
        .flat_map(|lock| [Some(lock.name()), lock.gate()])
        .flatten()
    {
        locks
            .open(&name)
            .doing("make", format_args!("locks/{name}"))?;
    }
    Ok(())
}

#[derive(Clone)]
pub(crate) struct Locks(Arc<Dir>);

impl Locks {
    pub(crate) fn of(store: &PlainStore) -> Result<Locks> {
        store.need(Area::Locks).map(Locks)
    }

    fn open(&self, name: &str) -> io::Result<File> {
        match self.0.file_to_change(name.as_bytes()) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                self.0.open_or_create(name.as_bytes(), 0o600)
            }
            file => file,
        }
    }

    /// Takes a lock by `how`, after its gate if it has one.
    pub(crate) fn wait_for(
        &self,
        lock: Lock,
        how: fn(&File) -> io::Result<()>,
    ) -> io::Result<File> {
        let _gate = match lock.gate() {
            Some(name) => {
                let gate = self.open(&name)?;
                gate.lock()?;
                Some(gate)
            }
            None => None,
        };
        let file = self.open(&lock.name())?;
        how(&file)?;
        Ok(file)
    }

    fn take(&self, lock: Lock, how: fn(&File) -> io::Result<()>) -> Result<File> {
        Ok(self
            .wait_for(lock, how)
            .doing("lock", format_args!("locks/{}", lock.name()))?)
    }

    /// The lock lasts as long as the file.
    pub(crate) fn shared(&self, lock: Lock) -> Result<File> {
        self.take(lock, File::lock_shared)
    }

    /// Waits for any prune, forget or adopt to end, and keeps the next from starting. It needs no
    /// right to write.
    pub(crate) fn outwait_removal(&self) -> Result<File> {
        let name = Lock::Removal.name();
        let shown = format_args!("locks/{name}");
        let file = self.0.file(name.as_bytes()).doing("lock", shown)?;
        file.lock_shared().doing("lock", shown)?;
        Ok(file)
    }

    pub(crate) fn exclusive(&self, lock: Lock) -> Result<File> {
        self.take(lock, File::lock)
    }

    /// The suffix of a new id. Cron starts many backups in one second, and independent draws would
    /// now and then be equal, so each is a fixed odd step from the last, after a random first.
    pub(crate) fn next_suffix(&self) -> Result<u16> {
        let file = self.exclusive(Lock::Ids)?;
        // The last one is kept as the length of a sparse file, since a cluster's mount would answer
        // a read from its cache. A change, even to the same mode, brings the servers' length back.
        let step = || -> io::Result<u16> {
            file.set_permissions(file.metadata()?.permissions())?;
            let last = file.metadata()?.len().checked_sub(1);
            let next =
                last.map_or_else(|| fastrand::u16(..), |it| (it as u16).wrapping_add(0x9e37));
            file.set_len(u64::from(next) + 1).map(|()| next)
        };
        Ok(step().unwrap_or_else(|_| fastrand::u16(..)))
    }
}

/// Takes an exclusive lock if nobody holds any.
pub(crate) fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Whether `name` is still the file that was opened as that. A lock that had to be waited for may
/// be on a file that has since been removed.
pub(crate) fn still_named(file: &File, dir: &Dir, name: &[u8]) -> io::Result<bool> {
    let locked = match inode::stat(file) {
        Err(error) if gone(&error) => return Ok(false),
        locked => locked?,
    };
    // A cluster's mount remembers names. Opening one fails if its file has gone, but if the file
    // lives on under another name, only a listing shows that this one has.
    if inode::links(&locked) > 1 && !is_listed(dir, name)? {
        return Ok(false);
    }
    let named = unless_gone(if_exists(dir.file(name)))?
        .map(inode::stat)
        .transpose()?;
    Ok(named.is_some_and(|named| inode::identity(&named) == inode::identity(&locked)))
}

/// How a file is locked for a change.
#[derive(Clone, Copy)]
pub(crate) enum Claim {
    /// Once its users have let go.
    Waiting,
    /// Only if nobody holds it.
    IfFree,
}

impl Claim {
    /// Says whether the lock was taken.
    pub(crate) fn lock(self, file: &File) -> io::Result<bool> {
        match self {
            Claim::Waiting => file.lock().map(|()| true),
            Claim::IfFree => try_lock(file),
        }
    }
}

/// Opens and locks the file `name`. `None` if it cannot be claimed, or has been removed.
pub(crate) fn lock_named(dir: &Dir, name: &[u8], claim: Claim) -> io::Result<Option<File>> {
    let lock = || {
        let Some(file) = if_exists(dir.file_to_change(name))? else {
            return Ok(None);
        };
        Ok((claim.lock(&file)? && still_named(&file, dir, name)?).then_some(file))
    };
    unless_gone(lock())
}
