//! `spares/<series>/<id>.json`: a copy of each record whose tree is shared.
//!
//! A tree's marker shows when its last record is lost, but not when one of several is. A spare is
//! written after its record and removed before it, so a spare without a record proves a loss.
//!
//! The first release removes records and knows nothing of spares. But its prune and forget end by
//! removing every empty directory in `backups/`. One such directory, the voucher, therefore shows
//! that they have not run. Without it the spares are void.

use std::collections::HashSet;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use hbackup_os_core::{Anchor, Context, Dir, if_exists};
use hbackup_proto_core::{BackupId, Record};

use crate::layout::{Area, INNER_DIR};
use crate::locks::{Lock, Locks};
use crate::{Error, PlainStore, Result, Unreadable, records, stale};

const SPARES: &[u8] = b"spares";
/// Its name in `backups/`, which no series can have.
pub(crate) const VOUCHER: &str = ".spares";
const LARGEST: u64 = 1 << 20;

/// What has become of a record that could not be read.
#[doc(hidden)]
pub enum SecondLook {
    Sound(Box<Record>),
    Removed,
    /// It is garbled or lost.
    Damaged,
}

fn file_name(id: &BackupId) -> Vec<u8> {
    format!("{id}.json").into_bytes()
}

fn ids_in(spares: &Dir) -> io::Result<Vec<BackupId>> {
    let mut ids = Vec::new();
    for listed in spares.list()? {
        let stem = str::from_utf8(&listed.name)
            .ok()
            .and_then(|name| name.strip_suffix(".json"));
        ids.extend(stem.and_then(|stem| BackupId::try_from(stem.to_owned()).ok()));
    }
    Ok(ids)
}

impl PlainStore {
    fn spares_of(&self, series: &str) -> io::Result<Option<Dir>> {
        if_exists(
            self.root
                .dir(SPARES)
                .and_then(|all| all.dir(series.as_bytes())),
        )
    }

    /// Gives a record a spare, unless it has one. A backup is safe without, so failure is no error.
    pub(crate) fn keep_spare(&self, record: &Record) {
        if let Err(error) = self.write_spare(record) {
            tracing::debug!("{error}");
        }
    }

    fn write_spare(&self, record: &Record) -> Result<()> {
        // The lock keeps a prune from removing the record before its spare is there.
        let Some(locked) = self.lock_record(&record.series(), &record.id)? else {
            return Ok(());
        };
        let backups = self.need(Area::Backups)?;
        self.renew_voucher(&backups).doing("make", "spares/")?;
        Ok(write(&self.root, &locked.record).doing("write the spare of", &record.id)?)
    }

    /// Makes the voucher if it is missing, once the void spares are gone for good.
    fn renew_voucher(&self, backups: &Arc<Dir>) -> io::Result<()> {
        if backups.has(VOUCHER.as_bytes())? {
            return Ok(());
        }
        if self.root.has(SPARES)? {
            Anchor::new(self.root.clone(), SPARES).remove()?;
            self.root.sync()?;
        }
        backups.make_dir_if_missing(VOUCHER.as_bytes(), INNER_DIR)?;
        Ok(())
    }

    /// Removes a record's spare durably, if it has one. This must come before the record goes.
    pub(crate) fn drop_spare(&self, series: &str, id: &BackupId) -> Result<()> {
        let shown = format_args!("spares/{series}/{id}.json");
        let Some(spares) = self.spares_of(series).doing("remove", shown)? else {
            return Ok(());
        };
        let name = file_name(id);
        if spares.has(&name).doing("remove", shown)? {
            spares.remove(&name).doing("remove", shown)?;
            spares.sync().doing("remove", shown)?;
        }
        Ok(())
    }

    /// The records of a series that only their spares are left of.
    pub(crate) fn lost_records(&self, series: &str) -> Result<Vec<Unreadable>> {
        let shown = format_args!("spares/{series}");
        let Some(spares) = self.spares_of(series).doing("open", shown)? else {
            return Ok(Vec::new());
        };
        // Only a spare that is there both before and after the records are listed proves anything.
        let mut lost: HashSet<BackupId> = HashSet::from_iter(ids_in(&spares).doing("list", shown)?);
        if let Some(records) = self.series_dir(series)? {
            for id in records.ids()? {
                lost.remove(&id);
            }
        }
        if lost.is_empty() || !self.has_voucher()? {
            return Ok(Vec::new());
        }
        let mut ids = ids_in(&spares).doing("list", shown)?;
        ids.retain(|id| lost.contains(id));
        let describe = |id| Unreadable::new(series, id, "it is missing");
        Ok(ids.into_iter().map(describe).collect())
    }

    fn has_voucher(&self) -> Result<bool> {
        let Some(backups) = self.area(Area::Backups)? else {
            return Ok(false);
        };
        Ok(stale::is_listed(&backups, VOUCHER.as_bytes()).doing("list", "backups/")?)
    }

    /// The spare of a record that cannot be read, if it has a sound one.
    #[doc(hidden)]
    pub fn spare(&self, of: &Unreadable) -> Option<Record> {
        let bytes = self
            .spares_of(of.series_key())
            .ok()??
            .read(&file_name(&of.id), LARGEST)
            .ok()?;
        let record = records::unsealed(serde_json::from_slice(&bytes).ok()?).ok()?;
        let is_its_own =
            record.id == of.id && hbackup_repo::series_key(&record.series()) == of.series_key();
        is_its_own.then_some(record)
    }

    /// Looks again at a record that could not be read. It is an error if the fault lies with this
    /// process.
    #[doc(hidden)]
    pub fn look_again(&self, record: &Unreadable) -> Result<SecondLook> {
        match self.lock_record_in(record.series_key(), &record.id) {
            Ok(Some(locked)) => return Ok(SecondLook::Sound(locked.record.into())),
            Ok(None) => {}
            Err(Error::Io(error)) if crate::is_no_damage(&error.source) => return Err(error.into()),
            Err(_) => return Ok(SecondLook::Damaged),
        }
        if !self.has_spare(record)? {
            return Ok(SecondLook::Removed);
        }
        // The first release's prune may be under way, and not have reached the voucher yet.
        let _no_removal = Locks::of(self)?.outwait_removal()?;
        if self.has_spare(record)? && self.has_voucher()? {
            Ok(SecondLook::Damaged)
        } else {
            Ok(SecondLook::Removed)
        }
    }

    fn has_spare(&self, record: &Unreadable) -> Result<bool> {
        let spares = self
            .spares_of(record.series_key())
            .doing("open", "spares/")?;
        let Some(spares) = spares else {
            return Ok(false);
        };
        Ok(spares
            .has(&file_name(&record.id))
            .doing("examine", "spares/")?)
    }

    /// Puts a record back from its spare. False if there is none, or if its tree no longer matches.
    pub(crate) fn restore_record(&self, lost: &Unreadable, staging: &Dir) -> Result<bool> {
        let locks = Locks::of(self)?;
        if !self.has_spare(lost)? {
            return Ok(false);
        }
        let _no_removal = locks.outwait_removal()?;
        let Some(record) = self.spare(lost) else {
            return Ok(false);
        };
        let Ok(manifest) = self.verified_manifest(&record.manifest) else {
            return Ok(false);
        };
        // The path may have passed to another series' tree, which removal would not see to be shared.
        let Ok(Some(marker)) = self.marker(&record.tree) else {
            return Ok(false);
        };
        if marker.first.series() != record.series()
            || !self.tree_is_whole(&record, &manifest, &AtomicBool::new(false))
        {
            return Ok(false);
        }
        let _series_lock = locks.exclusive(Lock::of_series(lost.series_key()))?;
        self.ensure_series_dir(lost.series_key())?
            .add(&record, staging)?;
        Ok(true)
    }
}

/// It needs no flush: its name alone shows a loss, and its checksum shows whether it is torn.
fn write(root: &Dir, record: &Record) -> io::Result<()> {
    let series = hbackup_repo::series_key(&record.series());
    let spares = root
        .ensure_dir(SPARES, 0o700)?
        .ensure_dir(series.as_bytes(), INNER_DIR)?;
    let name = file_name(&record.id);
    if spares.has(&name)? {
        return Ok(());
    }
    let text = format!("{}\n", records::sealed(record));
    spares.create(&name, 0o644)?.write_all(text.as_bytes())
}
