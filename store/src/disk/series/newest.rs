//! Finds the newest record of a series, if possible without reading the others.
//!
//! The symlink `.newest` is not enough for that, since the first release may have left it at the
//! wrong record. So the tip that was last worked out is cached in `locks/<series>.tip`. It holds
//! for as long as nobody else changes the series' directory.

use std::io::Write;

use hbackup_os_core::{Dir, inode};
use hbackup_proto_core::{BackupId, Record};
use hbackup_repo::OrderKey;
use serde::{Deserialize, Serialize};

use super::SeriesDir;
use super::tip::{SeriesOutline, Tip};
use crate::Result;
use crate::disk::layout::{Area, INNER_FILE};

/// The most bytes that are read of a cached tip.
const LARGEST_CACHE: u64 = 4096;

/// The state of a series' directory for which a cached tip holds. It is cached with the tip, so
/// the names of its fields are on disk.
#[derive(PartialEq, Serialize, Deserialize)]
struct SeriesVersion {
    inode: u64,
    /// The directory's ctime, in seconds and nanoseconds.
    changed: (i64, u32),
    /// The record that `.newest` points at.
    #[serde(rename = "hint")]
    announced: Option<BackupId>,
}

impl SeriesDir {
    /// Returns the newest record that can be read, or `None` if there is none.
    pub(crate) fn newest(&self) -> Result<Option<Record>> {
        match self.tip()? {
            Some(tip) => Ok(self.read_if_sound(&tip.newest)),
            None => Ok(None),
        }
    }

    /// Returns the tip of the records that can be read, or `None` if there are none. It may be an
    /// estimate.
    fn tip(&self) -> Result<Option<Tip>> {
        if let Some(tip) = self.cached_tip() {
            return Ok(Some(tip));
        }
        // The version is taken first, so that a change during the reading voids the cache.
        let version = self.version();
        let Some(tip) = self.read_outline()?.tip() else {
            return Ok(None);
        };
        // If `.newest` points elsewhere, a commit may be under way.
        if let Some(version) = version
            && version.announced.as_ref() == Some(&tip.newest)
        {
            self.cache_tip(&version, &tip);
        }
        Ok(Some(tip))
    }

    /// As `tip`, but never an estimate. A new backup builds on this.
    pub(crate) fn exact_tip(&self) -> Result<Option<Tip>> {
        match self.cached_tip() {
            Some(tip) if tip.is_estimate => self.refresh_tip(),
            Some(tip) => Ok(Some(tip)),
            None => self.tip(),
        }
    }

    /// As `tip`, but from the records themselves, whatever is cached.
    pub(crate) fn refresh_tip(&self) -> Result<Option<Tip>> {
        self.remove_cached_tip();
        self.tip()
    }

    /// Returns the tip that the series will have with `record`. It may be an estimate.
    pub(super) fn tip_with(&self, record: &Record) -> Result<Option<Tip>> {
        if let Some(before) = self.tip()?
            && let Some(after) = before.with(record)
        {
            return Ok(Some(after));
        }
        self.exact_tip_with(record)
    }

    /// As `tip_with`, but from the records themselves.
    pub(crate) fn exact_tip_with(&self, record: &Record) -> Result<Option<Tip>> {
        let mut outline = self.read_outline()?;
        outline.add(record);
        Ok(outline.tip())
    }

    /// Reads all the records of the series.
    pub(super) fn read_outline(&self) -> Result<SeriesOutline> {
        let mut outline = SeriesOutline::default();
        self.visit(|part| -> Result<()> {
            for record in &part.records {
                outline.add(record);
            }
            Ok(())
        })?;
        Ok(outline)
    }

    /// Brings the links and the cache up to date. The caller must hold the series' lock.
    pub(super) fn set_tip(&self, tip: &Tip, staging: &Dir) {
        self.update_links(tip, staging);
        if let Some(version) = self.version() {
            self.cache_tip(&version, tip);
        }
    }

    fn version(&self) -> Option<SeriesVersion> {
        let stat = inode::stat(&self.dir).ok()?;
        let changed = inode::ctime(&stat);
        let inode = inode::number(&stat);
        Some(SeriesVersion {
            inode,
            changed: (changed.secs, changed.nanos),
            announced: self.announced_newest(),
        })
    }

    fn cache_name(&self) -> Vec<u8> {
        format!("{}.tip", self.key).into_bytes()
    }

    /// Returns the cached tip, if the directory and the newest record are as they were.
    fn cached_tip(&self) -> Option<Tip> {
        let json = self.read_cache()?;
        let (version, tip): (SeriesVersion, Tip) = serde_json::from_slice(&json).ok()?;
        let newest = self.read_if_sound(&tip.newest)?;
        if version != self.version()? || OrderKey::of(&newest) != tip.order_key {
            return None;
        }
        Some(tip)
    }

    fn read_cache(&self) -> Option<Vec<u8>> {
        let locks = self.layout.required_area(Area::Locks).ok()?;
        locks.read(&self.cache_name(), LARGEST_CACHE).ok()
    }

    /// Without the cache the series is only read again. So it is not flushed, and failure is no
    /// error.
    fn cache_tip(&self, version: &SeriesVersion, tip: &Tip) {
        let Ok(locks) = self.layout.required_area(Area::Locks) else {
            return;
        };
        let Ok(json) = serde_json::to_vec(&(version, tip)) else {
            return;
        };
        let write = |temporary: &[u8]| locks.create(temporary, INNER_FILE)?.write_all(&json);
        locks.replace(&self.cache_name(), write).ok();
    }

    pub(super) fn remove_cached_tip(&self) {
        if let Ok(locks) = self.layout.required_area(Area::Locks) {
            locks.remove(&self.cache_name()).ok();
        }
    }
}
