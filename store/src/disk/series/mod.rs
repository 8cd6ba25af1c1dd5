//! `backups/<series>/<id>.json`: the records. Linking one into its series is what commits a backup.

mod tip;

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, FileType, Listed, descriptors, if_exists, lock};
use hbackup_proto_core::show::{self, Text};
use hbackup_proto_core::{BackupId, Record, RelPath, Series, Sha256};
use serde_json::{Map, Value};

pub(crate) use self::tip::Tip;

use crate::damage::spares::VOUCHER;
use crate::layout::{Area, INNER_DIR};
use crate::locks::still_named;
use crate::stale::{self, unless_gone};
use crate::{Catalog, Error, PlainStore, Result, Unreadable, is_litter, is_no_damage};

const LARGEST: u64 = 1 << 20;
/// A symlink to the newest tree, for people.
const LATEST: &[u8] = b"latest";
/// A symlink to the newest record. It is written before that record, so it shows if that is lost.
const NEWEST: &[u8] = b".newest";
/// Records that `visit` hands over at once.
const PART: usize = 256;

/// A user's name can start as that of litter does, but a series' name has `+` twice or more.
fn is_litter_dir(name: &str) -> bool {
    is_litter(name.as_bytes()) && name.matches('+').count() < 2
}

fn file_name(id: &BackupId) -> Vec<u8> {
    format!("{id}.json").into_bytes()
}

fn id_of(file_name: &[u8]) -> Option<BackupId> {
    str::from_utf8(file_name.strip_suffix(b".json")?)
        .ok()?
        .to_owned()
        .try_into()
        .ok()
}

/// Of the fields in compact JSON with sorted keys.
fn checksum(fields: &Map<String, Value>) -> Value {
    let sorted: std::collections::BTreeMap<_, _> = fields.iter().collect();
    Sha256::of(&serde_json::to_vec(&sorted).expect("it is JSON"))
        .to_string()
        .into()
}

pub(crate) fn sealed(record: &Record) -> Value {
    let mut fields = record.to_json();
    fields.insert("checksum".to_owned(), checksum(&fields));
    fields.into()
}

pub(crate) fn unsealed(value: Value) -> std::result::Result<Record, String> {
    let Value::Object(mut fields) = value else {
        return Err("it is no JSON object".to_owned());
    };
    if fields.remove("checksum") != Some(checksum(&fields)) {
        return Err("its checksum is wrong".to_owned());
    }
    Record::from_json(&fields)
}

fn bytes_of(file: &File) -> io::Result<Vec<u8>> {
    lock::read_when_free(file, LARGEST)
}

fn parse(
    bytes: io::Result<Vec<u8>>,
    series: &str,
    id: &BackupId,
) -> std::result::Result<Record, Unreadable> {
    let read = || {
        let bytes = bytes.map_err(|error| show::cause(&error))?;
        let record =
            unsealed(serde_json::from_slice(&bytes).map_err(|_| "it is empty or garbled")?)?;
        let in_place = record.id == *id && hbackup_repo::series_key(&record.series()) == series;
        if in_place {
            Ok(record)
        } else {
            Err("it is the record of another backup".to_owned())
        }
    };
    read().map_err(|why| Unreadable::new(series, id.clone(), why))
}

/// A record under a shared lock: while this lives, prune leaves it and all that it names.
pub struct LockedRecord {
    pub record: Record,
    _lock: File,
}

/// One series' directory.
pub(crate) struct SeriesDir {
    store: PlainStore,
    backups: Arc<Dir>,
    dir: Dir,
    pub(crate) name: String,
}

impl SeriesDir {
    fn shown(&self, id: &BackupId) -> String {
        format!("backups/{}/{id}.json", Text(self.name.as_bytes()))
    }

    /// None if the series has been removed.
    fn names(&self) -> io::Result<Vec<Listed>> {
        let (backups, name) = (&self.backups, self.name.as_bytes());
        let list = || if_exists(backups.dir(name).and_then(|dir| dir.list()));
        stale::read(list, || stale::is_listed(backups, name)).map(Option::unwrap_or_default)
    }

    pub(crate) fn ids(&self) -> Result<Vec<BackupId>> {
        let names = self
            .names()
            .doing("list", format_args!("backups/{}", self.name))?;
        Ok(names
            .iter()
            .filter_map(|listed| id_of(&listed.name))
            .collect())
    }

    /// `None` if it has been removed.
    fn read_bytes(&self, id: &BackupId) -> io::Result<Option<Vec<u8>>> {
        let name = file_name(id);
        let attempt = || {
            if_exists(self.dir.file(&name))?
                .as_ref()
                .map(bytes_of)
                .transpose()
        };
        let is_listed = || Ok(self.names()?.iter().any(|listed| *listed.name == *name));
        stale::read(attempt, is_listed)
    }

    /// `None` if it has been removed.
    pub(crate) fn read(&self, id: &BackupId) -> Option<std::result::Result<Record, Unreadable>> {
        Some(parse(self.read_bytes(id).transpose()?, &self.name, id))
    }

    /// Hands over all that the directory holds, unsorted, a few records at a time.
    pub(crate) fn visit<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Catalog) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let names = self
            .names()
            .doing("list", format_args!("backups/{}", self.name));
        for names in names.map_err(Error::from)?.chunks(PART) {
            let mut part = Catalog::default();
            for listed in names {
                self.read_into(&listed.name, &mut part)?;
            }
            visit(part)?;
        }
        visit(Catalog {
            unreadable: self.store.lost_records(&self.name)?,
            ..Catalog::default()
        })
    }

    fn read_into(&self, name: &[u8], catalog: &mut Catalog) -> Result<()> {
        let Some(id) = id_of(name) else {
            if ![LATEST, NEWEST].contains(&name) && !Dir::is_temporary_name(name) {
                catalog
                    .strays
                    .push(Area::Backups.path([self.name.as_bytes(), name]));
            }
            return Ok(());
        };
        let bytes = match self.read_bytes(&id) {
            Ok(Some(bytes)) => Ok(bytes),
            Ok(None) => return Ok(()),
            Err(error) if descriptors::is_exhaustion(&error) => {
                return Err(hbackup_os_core::Error::new("read", self.shown(&id), error).into());
            }
            Err(error) => Err(error),
        };
        match parse(bytes, &self.name, &id) {
            Ok(record) => catalog.records.push(record),
            Err(unreadable) => catalog.unreadable.push(unreadable),
        }
        Ok(())
    }

    pub(crate) fn lock_record(&self, id: &BackupId) -> Result<Option<LockedRecord>> {
        let name = file_name(id);
        let lock = || -> io::Result<Option<File>> {
            let Some(file) = if_exists(self.dir.file(&name))? else {
                return Ok(None);
            };
            file.lock_shared()?;
            Ok(still_named(&file, &self.dir, &name)?.then_some(file))
        };
        let Some(file) = unless_gone(lock()).doing("open", self.shown(id))? else {
            return Ok(None);
        };
        let bytes = match bytes_of(&file) {
            Err(error) if is_no_damage(&error) => {
                return Err(hbackup_os_core::Error::new("read", self.shown(id), error).into());
            }
            bytes => bytes,
        };
        let record = parse(bytes, &self.name, id).map_err(|bad| Error::Damaged(bad.to_string()))?;
        Ok(Some(LockedRecord {
            record,
            _lock: file,
        }))
    }

    /// The record's file, to be locked for its removal.
    pub(crate) fn open_to_remove(&self, id: &BackupId) -> Result<Option<File>> {
        Ok(if_exists(self.dir.file_to_change(&file_name(id))).doing("open", self.shown(id))?)
    }

    /// Removes a record durably.
    pub(crate) fn remove(&self, id: &BackupId) -> Result<()> {
        self.store.drop_spare(&self.name, id)?;
        let removed = self
            .dir
            .remove(&file_name(id))
            .and_then(|()| self.dir.sync());
        Ok(removed.doing("remove", self.shown(id))?)
    }

    /// Commits `record`, under the series' lock. It replaces only a record that cannot be read.
    pub(crate) fn add(&self, record: &Record, staging: &Dir) -> Result<()> {
        let tip = self.tip_with(record)?;
        let is_newest = tip.as_ref().is_some_and(|tip| tip.newest == record.id);
        let (name, spare) = (file_name(&record.id), Dir::temporary_name());
        let add = || {
            if matches!(self.read(&record.id), Some(Ok(_))) {
                return Err(io::ErrorKind::AlreadyExists.into());
            }
            if is_newest {
                self.point(NEWEST, &name, staging)?;
                self.dir.sync()?;
            }
            let file = staging.write_flushed(
                &spare,
                format!("{:#}\n", sealed(record)).as_bytes(),
                0o644,
            )?;
            // Nobody may build on the record before it is durable.
            file.lock()?;
            staging.rename(&spare, &self.dir, &name)?;
            self.dir
                .sync()
                .inspect_err(|_| drop(self.dir.remove(&name)))
        };
        add().doing("write", self.shown(&record.id))?;
        if let Some(tip) = tip {
            self.adopt_tip(&tip, staging);
        }
        Ok(())
    }
}

impl PlainStore {
    pub(crate) fn series_dir(&self, name: &str) -> Result<Option<SeriesDir>> {
        let Some(backups) = self.area(Area::Backups)? else {
            return Ok(None);
        };
        let open = || if_exists(backups.dir(name.as_bytes()));
        let dir = stale::read(open, || stale::is_listed(&backups, name.as_bytes()));
        let dir = dir.doing("open", format_args!("backups/{name}"))?;
        Ok(dir.map(|dir| SeriesDir {
            store: self.clone(),
            backups,
            dir,
            name: name.to_owned(),
        }))
    }

    /// As `series_dir`, making it durably. The series' lock must be held.
    pub(crate) fn ensure_series_dir(&self, name: &str) -> Result<SeriesDir> {
        let backups = self.need(Area::Backups)?;
        let dir = backups
            .ensure_dir(name.as_bytes(), INNER_DIR)
            .and_then(|dir| backups.sync().map(|()| dir));
        Ok(SeriesDir {
            store: self.clone(),
            dir: dir.doing("make", format_args!("backups/{name}"))?,
            name: name.to_owned(),
            backups,
        })
    }

    /// The names of the series' directories, and the paths of what else is beside them.
    pub(crate) fn series_names(&self) -> Result<(Vec<String>, Vec<RelPath>)> {
        let Some(backups) = self.area(Area::Backups)? else {
            return Ok(Default::default());
        };
        let (mut names, mut strays) = (Vec::new(), Vec::new());
        for listed in backups.list().doing("list", "backups/")? {
            match str::from_utf8(&listed.name) {
                Ok(VOUCHER) => {}
                Ok(name) if listed.kind == FileType::Directory && !is_litter_dir(name) => {
                    names.push(name.to_owned())
                }
                _ => strays.push(Area::Backups.path([&*listed.name])),
            }
        }
        Ok((names, strays))
    }

    /// Locks a record. `None` if it has been removed.
    pub fn lock_record(&self, series: &Series, id: &BackupId) -> Result<Option<LockedRecord>> {
        self.lock_record_in(&hbackup_repo::series_key(series), id)
    }

    pub(crate) fn lock_record_in(
        &self,
        directory: &str,
        id: &BackupId,
    ) -> Result<Option<LockedRecord>> {
        self.series_dir(directory)?
            .map_or(Ok(None), |series| series.lock_record(id))
    }

    /// Makes what is known of a series' newest backup exact, for a new one that will build on it.
    /// A sync says which it has seen as the newest.
    pub(crate) fn settle_tip(&self, series: &Series, seen: Option<&BackupId>) -> Result<()> {
        let Some(series) = self.series_dir(&hbackup_repo::series_key(series))? else {
            return Ok(());
        };
        if let (Some(tip), Some(seen)) = (series.exact_tip()?, seen)
            && tip.newest != *seen
        {
            series.fresh_tip()?;
        }
        Ok(())
    }

    /// The last backup that set out to become the series' newest.
    pub(crate) fn newest_hint(&self, series: &Series) -> Result<Option<BackupId>> {
        Ok(self
            .series_dir(&hbackup_repo::series_key(series))?
            .and_then(|series| series.hint()))
    }

    pub(crate) fn newest(&self, series: &Series) -> Result<Option<Record>> {
        self.series_dir(&hbackup_repo::series_key(series))?
            .map_or(Ok(None), |series| series.newest())
    }
}
