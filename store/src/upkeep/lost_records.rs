//! Finds out what has become of a record that could not be read, and puts one back from its spare.

use std::sync::atomic::AtomicBool;

use hbackup_os_core::Dir;
use hbackup_os_core::is_no_damage;
use hbackup_proto_core::Record;
use hbackup_repo::{Error, Unreadable};

use crate::Result;
use crate::disk::layout::Layout;
use crate::disk::locks::{StoreLock, StoreLocks};
use crate::disk::series::{LockedRecord, SeriesDir};
use crate::disk::trees::compare;
use crate::disk::{manifests, markers, spares};

/// What has become of a record that could not be read.
#[doc(hidden)]
pub enum RecheckedRecord {
    /// It can be read after all, or has been replaced meanwhile.
    Sound(Box<Record>),
    /// A prune or a forget has removed it.
    Removed,
    /// It is garbled or lost.
    Damaged,
}

/// Reads a record again, under its lock. It is an error if the fault lies with this process.
pub(crate) fn recheck(layout: &Layout, record: &Unreadable) -> Result<RecheckedRecord> {
    let series = record.series_key();
    match LockedRecord::open_by_key(layout, series, &record.id) {
        Ok(Some(locked)) => return Ok(RecheckedRecord::Sound(Box::new(locked.record))),
        Ok(None) => {}
        Err(Error::Io(error)) if is_no_damage(&error.source) => return Err(error.into()),
        Err(_) => return Ok(RecheckedRecord::Damaged),
    }
    if !spares::exists(layout, series, &record.id)? {
        return Ok(RecheckedRecord::Removed);
    }
    // The first release's prune may be under way, and not have reached the spares' sentinel yet.
    let _no_removal = StoreLocks::open(layout)?.keep_removal_out()?;
    if spares::exists(layout, series, &record.id)? && spares::are_valid(layout)? {
        Ok(RecheckedRecord::Damaged)
    } else {
        Ok(RecheckedRecord::Removed)
    }
}

/// Puts a record back from its spare, durably. It returns false if there is no sound spare, or if
/// the backup that it describes is not there any more.
pub(super) fn restore(layout: &Layout, lost: &Unreadable, staging: &Dir) -> Result<bool> {
    let series = lost.series_key();
    let locks = StoreLocks::open(layout)?;
    if !spares::exists(layout, series, &lost.id)? {
        return Ok(false);
    }
    let _no_removal = locks.keep_removal_out()?;
    let Some(record) = spares::read(layout, series, &lost.id) else {
        return Ok(false);
    };
    if !is_backup_whole(layout, &record) {
        return Ok(false);
    }
    let _series_lock = locks.exclusive(StoreLock::of_series(series))?;
    SeriesDir::open_or_create(layout, series)?.add(&record, staging)?;
    Ok(true)
}

/// Says whether the store still has the manifest and the tree that `record` names.
fn is_backup_whole(layout: &Layout, record: &Record) -> bool {
    let Ok(manifest) = manifests::open_verified(layout, &record.manifest) else {
        return false;
    };
    let Ok(Some(marker)) = markers::read(layout, &record.tree) else {
        return false;
    };
    // The path may have passed to another series' tree, which removal would not see to be shared.
    marker.first.series() == record.series()
        && compare::is_whole(layout, record, &manifest, &AtomicBool::new(false))
}
