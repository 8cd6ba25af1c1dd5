//! `backups/<series>/<id>.json` holds the records, in a directory for each series. Putting a record
//! there is what commits a backup.
//!
//! This file opens a series and reads its records. Its children do the rest:
//!
//! - `changes` adds and removes records;
//! - `tip` works out which record is the newest, and `newest` caches that;
//! - `links` keeps the symlinks `latest` and `.newest` pointing at it.

mod changes;
mod links;
mod newest;
mod tip;

use std::collections::HashSet;
use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, FileType, Listed, if_exists};
use hbackup_os_core::{is_exhaustion, is_no_damage};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Record, Series};
use hbackup_repo::{Catalog, Error, Unreadable, series_key};

pub(crate) use self::tip::Tip;
use super::layout::{Area, AreaListing, INNER_DIR, Layout};
use super::litter::is_litter;
use super::records::{self, RecordFault};
use super::spares::{self, SeriesSpares};
use super::{file_locks, stale};
use crate::Result;

/// A symlink to the newest tree, for people.
const LATEST: &[u8] = b"latest";
/// A symlink to the newest record. It is written before that record, so it shows if that is lost.
const NEWEST: &[u8] = b".newest";
/// The most records that `visit` hands over at once.
const MOST_RECORDS_IN_PART: usize = 256;

/// A record under a shared lock. While this lives, prune leaves it and all that it names.
pub struct LockedRecord {
    pub record: Record,
    _lock: File,
}

impl LockedRecord {
    /// Locks a record, and reads it. It returns `None` if there is none, and one that is garbled is
    /// an `Error::Damaged`.
    pub(crate) fn open(
        layout: &Layout,
        series: &Series,
        id: &BackupId,
    ) -> Result<Option<LockedRecord>> {
        LockedRecord::open_by_key(layout, &series_key(series), id)
    }

    /// As `open`, for the series whose directory is called `key`.
    pub(crate) fn open_by_key(
        layout: &Layout,
        key: &str,
        id: &BackupId,
    ) -> Result<Option<LockedRecord>> {
        match SeriesDir::open(layout, key)? {
            Some(series) => series.lock_record(id),
            None => Ok(None),
        }
    }
}

/// Lists the keys of all the series, which are the names of their directories.
pub(crate) fn list(layout: &Layout) -> Result<AreaListing<String>> {
    let mut listing = AreaListing::empty();
    let Some(backups) = layout.area(Area::Backups)? else {
        return Ok(listing);
    };
    for listed in backups.list().doing("list", "backups/")? {
        match str::from_utf8(&listed.name) {
            Ok(spares::SENTINEL) => {}
            Ok(name) if listed.kind == FileType::Directory && !is_litter_directory(name) => {
                listing.names.push(name.to_owned());
            }
            _ => listing.strays.push(Area::Backups.path([&*listed.name])),
        }
    }
    Ok(listing)
}

/// A series' key starts with a user's name, which can start as that of litter does. But a key has
/// `+` twice or more.
fn is_litter_directory(name: &str) -> bool {
    is_litter(name.as_bytes()) && name.matches('+').count() < 2
}

/// The open directory of one series.
pub(crate) struct SeriesDir {
    layout: Layout,
    backups: Arc<Dir>,
    dir: Dir,
    /// Its name in `backups/`.
    key: String,
}

impl SeriesDir {
    /// Opens the series whose directory is called `key`. It returns `None` if there is none.
    pub(crate) fn open(layout: &Layout, key: &str) -> Result<Option<SeriesDir>> {
        let Some(backups) = layout.area(Area::Backups)? else {
            return Ok(None);
        };
        let opened = stale::read(
            || if_exists(backups.dir(key.as_bytes())),
            || stale::is_listed(&backups, key.as_bytes()),
        );
        let Some(dir) = opened.doing("open", format_args!("backups/{key}"))? else {
            return Ok(None);
        };
        Ok(Some(SeriesDir {
            layout: layout.clone(),
            backups,
            dir,
            key: key.to_owned(),
        }))
    }

    /// As `open`, but a missing directory is made, durably. The caller must hold the series' lock,
    /// or a prune could remove the directory while it is still empty.
    pub(crate) fn open_or_create(layout: &Layout, key: &str) -> Result<SeriesDir> {
        let shown = format_args!("backups/{key}");
        let backups = layout.required_area(Area::Backups)?;
        let dir = backups
            .ensure_dir(key.as_bytes(), INNER_DIR)
            .doing("make", shown)?;
        backups.sync().doing("make", shown)?;
        Ok(SeriesDir {
            layout: layout.clone(),
            backups,
            dir,
            key: key.to_owned(),
        })
    }

    /// Returns the path of a record, for a message.
    fn shown(&self, id: &BackupId) -> String {
        format!("backups/{}/{id}.json", Text(self.key.as_bytes()))
    }

    /// Lists the directory that has the series' name at this moment. If the series has been
    /// removed, the list is empty.
    fn list_afresh(&self) -> io::Result<Vec<Listed>> {
        let key = self.key.as_bytes();
        let names = stale::read(
            || if_exists(self.backups.dir(key).and_then(|dir| dir.list())),
            || stale::is_listed(&self.backups, key),
        )?;
        Ok(names.unwrap_or_default())
    }

    /// As `list_afresh`, with an error that names the series.
    fn names(&self) -> Result<Vec<Listed>> {
        let names = self.list_afresh();
        Ok(names.doing("list", format_args!("backups/{}", self.key))?)
    }

    /// Lists the ids of the records, without reading those.
    fn ids(&self) -> Result<Vec<BackupId>> {
        let names = self.names()?;
        let ids = names
            .iter()
            .filter_map(|listed| records::id_in_file_name(&listed.name));
        Ok(ids.collect())
    }

    /// Reads a record, without locking it. It returns `None` if there is none.
    pub(crate) fn read(&self, id: &BackupId) -> Option<Result<Record, Unreadable>> {
        match self.read_bytes(id) {
            Ok(Some(bytes)) => Some(self.parse(id, &bytes)),
            Ok(None) => None,
            Err(error) => Some(Err(self.unreadable(id, RecordFault::Io(error)))),
        }
    }

    /// As `read`, but it returns `None` for a record that cannot be read, too.
    pub(crate) fn read_if_sound(&self, id: &BackupId) -> Option<Record> {
        self.read(id)?.ok()
    }

    fn read_bytes(&self, id: &BackupId) -> io::Result<Option<Vec<u8>>> {
        let name = records::file_name(id);
        let attempt = || match if_exists(self.dir.file(&name))? {
            Some(file) => Ok(Some(records::read_file(&file)?)),
            None => Ok(None),
        };
        let is_listed = || {
            let names = self.list_afresh()?;
            Ok(names.iter().any(|listed| *listed.name == *name))
        };
        stale::read(attempt, is_listed)
    }

    fn parse(&self, id: &BackupId, bytes: &[u8]) -> Result<Record, Unreadable> {
        records::parse(bytes, &self.key, id).map_err(|fault| self.unreadable(id, fault))
    }

    fn unreadable(&self, id: &BackupId, fault: RecordFault) -> Unreadable {
        Unreadable::new(&self.key, id.clone(), fault)
    }

    fn lock_record(&self, id: &BackupId) -> Result<Option<LockedRecord>> {
        let locked = file_locks::open_shared(&self.dir, &records::file_name(id));
        let Some(file) = locked.doing("open", self.shown(id))? else {
            return Ok(None);
        };
        let read = match records::read_file(&file) {
            Ok(bytes) => self.parse(id, &bytes),
            Err(error) if is_no_damage(&error) => return Err(self.read_error(id, error)),
            Err(error) => Err(self.unreadable(id, RecordFault::Io(error))),
        };
        let record = read.map_err(|unreadable| Error::Damaged(unreadable.to_string()))?;
        Ok(Some(LockedRecord {
            record,
            _lock: file,
        }))
    }

    /// Returns the error for a record that could not be read through no fault of its own.
    fn read_error(&self, id: &BackupId, cause: io::Error) -> Error {
        hbackup_os_core::Error::new("read", self.shown(id), cause).into()
    }

    /// Hands all that the directory holds to `visit`, unsorted, a few records at a time. The last
    /// part names the records that are lost.
    pub(super) fn visit<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Catalog) -> Result<(), E>,
    ) -> Result<(), E> {
        for names in self.names()?.chunks(MOST_RECORDS_IN_PART) {
            let mut part = Catalog::default();
            for listed in names {
                self.read_into(&listed.name, &mut part)?;
            }
            visit(part)?;
        }
        visit(Catalog {
            unreadable: self.lost_records()?,
            ..Catalog::default()
        })
    }

    /// Adds the file `name` to `catalog`: as a record, as one that cannot be read, or as a stray.
    fn read_into(&self, name: &[u8], catalog: &mut Catalog) -> Result<()> {
        let Some(id) = records::id_in_file_name(name) else {
            if name != LATEST && name != NEWEST && !Dir::is_temporary_name(name) {
                let stray = Area::Backups.path([self.key.as_bytes(), name]);
                catalog.strays.push(stray);
            }
            return Ok(());
        };
        let read = match self.read_bytes(&id) {
            Ok(Some(bytes)) => self.parse(&id, &bytes),
            Ok(None) => return Ok(()),
            Err(error) if is_exhaustion(&error) => return Err(self.read_error(&id, error)),
            Err(error) => Err(self.unreadable(&id, RecordFault::Io(error))),
        };
        match read {
            Ok(record) => catalog.records.push(record),
            Err(unreadable) => catalog.unreadable.push(unreadable),
        }
        Ok(())
    }

    /// Returns the records of which only their spares are left.
    ///
    /// A backup or a prune may be at work meanwhile. So only a spare that is there both before and
    /// after the records are listed proves anything.
    fn lost_records(&self) -> Result<Vec<Unreadable>> {
        let shown = format_args!("spares/{}", self.key);
        let Some(spares) = SeriesSpares::open(&self.layout, &self.key).doing("open", shown)? else {
            return Ok(Vec::new());
        };
        let mut without_record: HashSet<BackupId> =
            HashSet::from_iter(spares.ids().doing("list", shown)?);
        if let Some(series) = SeriesDir::open(&self.layout, &self.key)? {
            for id in series.ids()? {
                without_record.remove(&id);
            }
        }
        if without_record.is_empty() || !spares::are_valid(&self.layout)? {
            return Ok(Vec::new());
        }
        let mut lost = Vec::new();
        for id in spares.ids().doing("list", shown)? {
            if without_record.contains(&id) {
                lost.push(self.unreadable(&id, RecordFault::Missing));
            }
        }
        Ok(lost)
    }
}
