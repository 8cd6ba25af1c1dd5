//! `locks/` holds the locks of the whole store. They are `flock`s on files that always exist, so
//! they die with their process, work across the mounts of a cluster, and need no free space.
//!
//! Taking a lock returns its file, and the lock lasts until that is closed.

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, Errno, is_errno};
use hbackup_proto_core::Sha256;

use super::layout::{Area, Layout, PRIVATE_FILE};
use crate::Result;

/// The most objects that are published, or removed, under one hold of the objects' lock.
pub(crate) const MOST_OBJECTS_UNDER_LOCK: usize = 256;
/// How many locks the series are spread over.
const SERIES_LOCKS: u8 = 8;
/// What each id's suffix adds to the last. It is odd, so all suffixes come before any repeats.
const ID_STEP: u16 = 0x9e37;

#[derive(Clone, Copy)]
pub(crate) enum StoreLock {
    /// It is shared while an object gets a link, and exclusive while objects are removed.
    Objects,
    /// It is exclusive while a tree's path is chosen, and shared while the text protocol adds a
    /// name under `data/`.
    Names,
    /// It is held by the one prune, forget or adopt that may run.
    Removal,
    /// It is held while an id is drawn.
    Ids,
    /// It is held while a record joins a series. Several series have the same one.
    Series(u8),
}

impl StoreLock {
    /// Returns the lock of the series whose directory is called `series_key`.
    pub(crate) fn of_series(series_key: &str) -> StoreLock {
        let Sha256([first_byte, ..]) = Sha256::of(series_key.as_bytes());
        StoreLock::Series(first_byte % SERIES_LOCKS)
    }

    fn file_name(self) -> String {
        match self {
            StoreLock::Objects => "objects".to_owned(),
            StoreLock::Names => "names".to_owned(),
            StoreLock::Ids => "ids".to_owned(),
            StoreLock::Removal => "removal".to_owned(),
            StoreLock::Series(number) => format!("series-{number}"),
        }
    }

    /// Returns the name of this lock's gate, if it has one.
    ///
    /// With `flock`, shared locks that overlap can keep an exclusive one waiting for ever. So the
    /// busy locks have a second file, the gate, which everyone holds while waiting for the first.
    fn gate_name(self) -> Option<String> {
        match self {
            StoreLock::Objects | StoreLock::Names => Some(format!("{}-gate", self.file_name())),
            StoreLock::Removal | StoreLock::Ids | StoreLock::Series(_) => None,
        }
    }
}

/// The locks of a store that has been laid out.
#[derive(Clone)]
pub(crate) struct StoreLocks {
    area: Arc<Dir>,
}

impl StoreLocks {
    pub(crate) fn open(layout: &Layout) -> Result<StoreLocks> {
        let area = layout.required_area(Area::Locks)?;
        Ok(StoreLocks { area })
    }

    /// Makes the files of all the locks, so that a prune can take them on a full disk.
    pub(super) fn create_files(layout: &Layout) -> Result<()> {
        let locks = StoreLocks::open(layout)?;
        locks.create_files_of(StoreLock::Objects)?;
        locks.create_files_of(StoreLock::Names)?;
        locks.create_files_of(StoreLock::Removal)?;
        locks.create_files_of(StoreLock::Ids)?;
        for number in 0..SERIES_LOCKS {
            locks.create_files_of(StoreLock::Series(number))?;
        }
        Ok(())
    }

    fn create_files_of(&self, lock: StoreLock) -> Result<()> {
        let name = lock.file_name();
        self.open_file(&name)
            .doing("make", format_args!("locks/{name}"))?;
        if let Some(gate) = lock.gate_name() {
            self.open_file(&gate)
                .doing("make", format_args!("locks/{gate}"))?;
        }
        Ok(())
    }

    /// Opens the file of a lock or a gate, and makes it if it is missing.
    fn open_file(&self, name: &str) -> io::Result<File> {
        match self.area.file_to_change(name.as_bytes()) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                self.area.open_or_create(name.as_bytes(), PRIVATE_FILE)
            }
            opened => opened,
        }
    }

    /// Waits for a lock that others may hold too.
    pub(crate) fn shared(&self, lock: StoreLock) -> Result<File> {
        let locked = self.wait_for(lock, File::lock_shared);
        Ok(locked.doing("lock", format_args!("locks/{}", lock.file_name()))?)
    }

    /// Waits until nobody else holds a lock, and takes it.
    pub(crate) fn exclusive(&self, lock: StoreLock) -> Result<File> {
        let locked = self.wait_for(lock, File::lock);
        Ok(locked.doing("lock", format_args!("locks/{}", lock.file_name()))?)
    }

    /// Passes the lock's gate, if it has one, and calls `take` on its file. That is `File::lock` or
    /// `File::lock_shared`.
    pub(crate) fn wait_for(
        &self,
        lock: StoreLock,
        take: fn(&File) -> io::Result<()>,
    ) -> io::Result<File> {
        let _gate = self.lock_gate(lock)?;
        let file = self.open_file(&lock.file_name())?;
        take(&file)?;
        Ok(file)
    }

    fn lock_gate(&self, lock: StoreLock) -> io::Result<Option<File>> {
        let Some(name) = lock.gate_name() else {
            return Ok(None);
        };
        let gate = self.open_file(&name)?;
        gate.lock()?;
        Ok(Some(gate))
    }

    /// Waits for any prune, forget or adopt to end, and keeps the next from starting. It needs no
    /// right to write.
    pub(crate) fn keep_removal_out(&self) -> Result<File> {
        let name = StoreLock::Removal.file_name();
        let shown = format_args!("locks/{name}");
        let file = self.area.file(name.as_bytes()).doing("lock", shown)?;
        file.lock_shared().doing("lock", shown)?;
        Ok(file)
    }

    /// Draws the suffix of a new id.
    ///
    /// Cron starts many backups in one second, and random suffixes would now and then be equal. So
    /// only a store's first is random, and each later one is a fixed step from the last. Where the
    /// last cannot be kept, a random one still serves.
    pub(crate) fn next_id_suffix(&self) -> Result<u16> {
        let file = self.exclusive(StoreLock::Ids)?;
        Ok(advance_suffix(&file).unwrap_or_else(|_| fastrand::u16(..)))
    }
}

/// Replaces the suffix that the locked `file` keeps with the next, and returns that.
///
/// The file is sparse, and its length is the suffix plus one. Its bytes would not do, since a
/// cluster's mount answers a read from its cache.
fn advance_suffix(file: &File) -> io::Result<u16> {
    // A change, even to the same mode, goes to the servers and brings their length back.
    file.set_permissions(file.metadata()?.permissions())?;
    let next = match file.metadata()?.len().checked_sub(1) {
        Some(last) => (last as u16).wrapping_add(ID_STEP),
        None => fastrand::u16(..),
    };
    file.set_len(u64::from(next) + 1)?;
    Ok(next)
}
