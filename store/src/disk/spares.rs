//! `spares/<series>/<id>.json` holds a copy of each record whose tree is shared.
//!
//! A tree's marker shows when its last record is lost, but not when one of several is. A spare is
//! written after its record and removed before it, so a spare without a record proves a loss.
//!
//! The first release removes records and knows nothing of spares. But its prune and forget end by
//! removing every empty directory in `backups/`. One such directory, the sentinel, therefore shows
//! that they have not run. Without the sentinel the spares are void.

use std::io::{self, Write};

use hbackup_os_core::{Anchor, Context, Dir, if_exists};
use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::series_key;

use super::layout::{Area, INNER_DIR, INNER_FILE, Layout, PRIVATE_DIR};
use super::records::{self, LARGEST_RECORD};
use super::stale;
use crate::Result;

const SPARES: &[u8] = b"spares";
/// The sentinel's name in `backups/`, which no series can have.
pub(super) const SENTINEL: &str = ".spares";

/// The spares of one series.
pub(super) struct SeriesSpares {
    dir: Dir,
}

impl SeriesSpares {
    /// Opens the spares of the series whose directory is called `series`. It returns `None` if that
    /// has never had any.
    pub(super) fn open(layout: &Layout, series: &str) -> io::Result<Option<SeriesSpares>> {
        let Some(all) = if_exists(layout.root.dir(SPARES))? else {
            return Ok(None);
        };
        let dir = if_exists(all.dir(series.as_bytes()))?;
        Ok(dir.map(|dir| SeriesSpares { dir }))
    }

    /// Lists the backups that have a spare.
    pub(super) fn ids(&self) -> io::Result<Vec<BackupId>> {
        let names = self.dir.list()?;
        let ids = names
            .iter()
            .filter_map(|listed| records::id_in_file_name(&listed.name));
        Ok(ids.collect())
    }
}

/// Says whether the spares count, which they do while the sentinel is there.
pub(crate) fn are_valid(layout: &Layout) -> Result<bool> {
    let Some(backups) = layout.area(Area::Backups)? else {
        return Ok(false);
    };
    Ok(stale::is_listed(&backups, SENTINEL.as_bytes()).doing("list", "backups/")?)
}

/// Says whether a record has a spare, be that sound or not.
pub(crate) fn exists(layout: &Layout, series: &str, id: &BackupId) -> Result<bool> {
    let Some(spares) = SeriesSpares::open(layout, series).doing("open", "spares/")? else {
        return Ok(false);
    };
    let exists = spares.dir.has(&records::file_name(id));
    Ok(exists.doing("examine", "spares/")?)
}

/// Returns the spare of a record, if it has a sound one.
pub(crate) fn read(layout: &Layout, series: &str, id: &BackupId) -> Option<Record> {
    let Ok(Some(spares)) = SeriesSpares::open(layout, series) else {
        return None;
    };
    let name = records::file_name(id);
    let bytes = spares.dir.read(&name, LARGEST_RECORD).ok()?;
    records::parse(&bytes, series, id).ok()
}

/// Gives a record a spare, unless it has one. The caller must hold the record's lock, which keeps a
/// prune from removing the record before its spare is there.
pub(crate) fn write(layout: &Layout, record: &Record) -> Result<()> {
    let backups = layout.required_area(Area::Backups)?;
    renew_sentinel(layout, &backups).doing("make", "spares/")?;
    write_file(&layout.root, record).doing("write the spare of", &record.id)?;
    Ok(())
}

/// Makes the sentinel if it is missing, once the void spares are gone for good.
fn renew_sentinel(layout: &Layout, backups: &Dir) -> io::Result<()> {
    if backups.has(SENTINEL.as_bytes())? {
        return Ok(());
    }
    if layout.root.has(SPARES)? {
        Anchor::new(layout.root.clone(), SPARES).remove()?;
        layout.root.sync()?;
    }
    backups.make_dir_if_missing(SENTINEL.as_bytes(), INNER_DIR)?;
    Ok(())
}

/// A spare needs no flush: its name alone shows a loss, and its checksum shows whether it is torn.
fn write_file(root: &Dir, record: &Record) -> io::Result<()> {
    let series = series_key(&record.series());
    let dir = root
        .ensure_dir(SPARES, PRIVATE_DIR)?
        .ensure_dir(series.as_bytes(), INNER_DIR)?;
    let name = records::file_name(&record.id);
    if dir.has(&name)? {
        return Ok(());
    }
    let text = format!("{}\n", records::to_json(record));
    dir.create(&name, INNER_FILE)?.write_all(text.as_bytes())
}

/// Removes a record's spare durably, if it has one. This must come before the record goes.
pub(crate) fn remove(layout: &Layout, series: &str, id: &BackupId) -> Result<()> {
    let removed = remove_file(layout, series, id);
    Ok(removed.doing("remove", format_args!("spares/{series}/{id}.json"))?)
}

fn remove_file(layout: &Layout, series: &str, id: &BackupId) -> io::Result<()> {
    let Some(spares) = SeriesSpares::open(layout, series)? else {
        return Ok(());
    };
    let name = records::file_name(id);
    if spares.dir.has(&name)? {
        spares.dir.remove(&name)?;
        spares.dir.sync()?;
    }
    Ok(())
}
