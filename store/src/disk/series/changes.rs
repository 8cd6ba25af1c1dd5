//! Adds a record to a series, which commits a backup, and removes one.

use std::fs::File;
use std::io;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::{BackupId, Record};

use super::{LATEST, NEWEST, SeriesDir};
use crate::Result;
use crate::disk::layout::INNER_FILE;
use crate::disk::{records, spares};

impl SeriesDir {
    /// Commits `record`, durably. The caller must hold the series' lock, and all that the record
    /// names must be durable already. Its files are made in `staging`, and renamed from there.
    ///
    /// It fails if a sound record has the id, and replaces one that cannot be read.
    pub(crate) fn add(&self, record: &Record, staging: &Dir) -> Result<()> {
        let tip = self.tip_with(record)?;
        let shown = self.shown(&record.id);
        if self.read_if_sound(&record.id).is_some() {
            let cause = io::ErrorKind::AlreadyExists.into();
            return Err(hbackup_os_core::Error::new("write", shown, cause).into());
        }
        if tip.as_ref().is_some_and(|tip| tip.newest == record.id) {
            self.announce_newest(&record.id, staging)
                .doing("write", &shown)?;
        }
        self.write_record(record, staging).doing("write", &shown)?;
        if let Some(tip) = tip {
            self.set_tip(&tip, staging);
        }
        Ok(())
    }

    /// Points `.newest` durably at a record that is about to be written.
    fn announce_newest(&self, id: &BackupId, staging: &Dir) -> io::Result<()> {
        self.point_link(NEWEST, &records::file_name(id), staging)?;
        self.dir.sync()
    }

    /// Writes a record's file durably. If its name cannot be flushed, it is removed again.
    fn write_record(&self, record: &Record, staging: &Dir) -> io::Result<()> {
        let name = records::file_name(&record.id);
        let temporary = Dir::temporary_name();
        let text = format!("{:#}\n", records::to_json(record));
        let file = staging.write_flushed(&temporary, text.as_bytes(), INNER_FILE)?;
        // Nobody may build on the record before it is durable, so it is locked until then.
        file.lock()?;
        staging.rename(&temporary, &self.dir, &name)?;
        if let Err(error) = self.dir.sync() {
            self.dir.remove(&name).ok();
            return Err(error);
        }
        Ok(())
    }

    /// Opens a record's file, so that it can be locked for its removal. It returns `None` if there
    /// is none.
    pub(crate) fn open_to_remove(&self, id: &BackupId) -> Result<Option<File>> {
        let file = if_exists(self.dir.file_to_change(&records::file_name(id)));
        Ok(file.doing("open", self.shown(id))?)
    }

    /// Removes a record durably, after its spare. It is no error if there is none.
    pub(crate) fn remove(&self, id: &BackupId) -> Result<()> {
        spares::remove(&self.layout, &self.key, id)?;
        let shown = self.shown(id);
        let name = records::file_name(id);
        self.dir.remove(&name).doing("remove", &shown)?;
        self.dir.sync().doing("remove", &shown)?;
        Ok(())
    }

    /// Points the links at the newest backup, or removes a series that has none. The caller must
    /// hold the series' lock.
    pub(crate) fn tidy(&self, staging: &Dir) -> Result<()> {
        match self.read_outline()?.tip() {
            Some(tip) => self.set_tip(&tip, staging),
            None => self.remove_if_empty()?,
        }
        Ok(())
    }

    /// Removes the series, unless it has a record that is damaged or lost, or a stray.
    fn remove_if_empty(&self) -> Result<()> {
        if !self.ids()?.is_empty() || !self.lost_records()?.is_empty() {
            return Ok(());
        }
        self.remove_cached_tip();
        let shown = format_args!("backups/{}", self.key);
        self.dir.remove(LATEST).doing("remove", shown)?;
        self.dir.remove(NEWEST).doing("remove", shown)?;
        self.backups
            .remove_dir_if_empty(self.key.as_bytes())
            .doing("remove", shown)?;
        Ok(())
    }
}
