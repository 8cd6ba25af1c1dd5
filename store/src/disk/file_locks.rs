//! Locks on files that come and go: records, markers, manifests and staging directories.
//!
//! Whoever removes such a file holds its lock. So a lock that had to be waited for may turn out to
//! be on a file that has been removed, and each taker looks afterwards whether it still has its
//! name.

use std::fs::{File, TryLockError};
use std::io;

use hbackup_os_core::{Dir, if_exists, inode};

use super::stale::{self, is_gone, unless_gone};

/// What is done about a backup, or a file of the store's, that somebody else is using.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq)]
pub enum IfInUse {
    /// It is left alone.
    PassOver,
    /// The work waits until its users have let go.
    Wait,
}

/// Takes an exclusive lock on `file`, and says whether it did.
pub(crate) fn lock_exclusive(file: &File, if_in_use: IfInUse) -> io::Result<bool> {
    match if_in_use {
        IfInUse::PassOver => try_lock(file),
        IfInUse::Wait => {
            file.lock()?;
            Ok(true)
        }
    }
}

/// Takes an exclusive lock on `file` if nobody holds any, and says whether it did.
pub(super) fn try_lock(file: &File) -> io::Result<bool> {
    match file.try_lock() {
        Ok(()) => Ok(true),
        Err(TryLockError::WouldBlock) => Ok(false),
        Err(TryLockError::Error(error)) => Err(error),
    }
}

/// Opens the file `name`, and takes an exclusive lock on it. It returns `None` if the file is
/// passed over, is missing, or has been removed meanwhile.
pub(super) fn open_exclusive(
    dir: &Dir,
    name: &[u8],
    if_in_use: IfInUse,
) -> io::Result<Option<File>> {
    unless_gone(open_and_lock(dir, name, if_in_use))
}

fn open_and_lock(dir: &Dir, name: &[u8], if_in_use: IfInUse) -> io::Result<Option<File>> {
    let Some(file) = if_exists(dir.file_to_change(name))? else {
        return Ok(None);
    };
    if !lock_exclusive(&file, if_in_use)? || !is_still_named(&file, dir, name)? {
        return Ok(None);
    }
    Ok(Some(file))
}

/// Opens the file `name` for reading, and waits for a shared lock on it. It returns `None` if the
/// file is missing, or has been removed meanwhile.
pub(super) fn open_shared(dir: &Dir, name: &[u8]) -> io::Result<Option<File>> {
    unless_gone(open_and_lock_shared(dir, name))
}

fn open_and_lock_shared(dir: &Dir, name: &[u8]) -> io::Result<Option<File>> {
    let Some(file) = if_exists(dir.file(name))? else {
        return Ok(None);
    };
    file.lock_shared()?;
    if !is_still_named(&file, dir, name)? {
        return Ok(None);
    }
    Ok(Some(file))
}

/// Says whether `name` is still the `file` that was opened by that name.
pub(super) fn is_still_named(file: &File, dir: &Dir, name: &[u8]) -> io::Result<bool> {
    let locked = match inode::stat(file) {
        Err(error) if is_gone(&error) => return Ok(false),
        stat => stat?,
    };
    // A cluster's mount remembers names. Opening one fails if its file has gone, but if the file
    // lives on under another name, only a listing shows that this one has.
    if inode::links(&locked) > 1 && !stale::is_listed(dir, name)? {
        return Ok(false);
    }
    let Some(named) = unless_gone(if_exists(dir.file(name)))? else {
        return Ok(false);
    };
    Ok(inode::identity(&inode::stat(named)?) == inode::identity(&locked))
}
