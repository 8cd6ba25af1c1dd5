//! The newest end of a series: which record that is, and the links that point at it.
//!
//! The order depends on all the records, and the first release may have left `.newest` at the wrong
//! one. So that a backup need not read its whole series, what was found is cached in
//! `locks/<series>.tip`, for as long as nobody else changes the series' directory.

use std::io::{self, Write};

use hbackup_os_core::{Context, Dir, inode};
use hbackup_proto_core::{BackupId, Record};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::{LATEST, NEWEST, SeriesDir, file_name, id_of};
use crate::Result;
use crate::layout::Area;
use hbackup_repo::{Order, Place};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Tip {
    pub(crate) newest: BackupId,
    pub(crate) place: Place,
    /// The newest that can stand for its NAME, which what a sync saved cannot.
    standing: Option<BackupId>,
    /// The highest number in the series.
    pub(crate) highest: u64,
    /// The latest time in the series.
    pub(crate) latest: Timestamp,
    /// Whether the series may have more than one history.
    pub(crate) is_forked: bool,
    /// Whether a replica was placed by comparing it with the newest record alone.
    is_estimate: bool,
}

/// The state of a series' directory for which a tip holds.
#[derive(PartialEq, Serialize, Deserialize)]
struct Stamp {
    inode: u64,
    changed: (i64, u32),
    hint: Option<BackupId>,
}

impl Tip {
    /// The tip once `record` has joined, if that can be told without the other records.
    fn with(&self, record: &Record) -> Option<Tip> {
        let place = Place::of(record);
        let is_latest = place.time >= self.latest;
        let is_past_all = is_latest && place.sequence > self.highest;
        let is_next = place.is_next_number_after(&self.place);
        let is_newest = if !place.is_numbered() || !self.place.is_numbered() {
            place > self.place
        } else if is_past_all || place.follows(&self.place) || (is_latest && is_next) {
            true
        } else if self.is_forked && self.place.time < self.latest {
            // The newest was taken while the clock was behind, so neither its time nor its id ranks it.
            return None;
        } else if self.place.follows(&place) || (place.time < self.place.time && !is_next) {
            false
        } else if is_latest && self.is_forked && self.place.time == self.latest {
            true
        } else {
            return None;
        };
        let are_both_own = !place.is_replica && !self.place.is_replica;
        let continues = is_newest && (are_both_own || place.follows(&self.place));
        let mut tip = self.clone();
        tip.highest = tip.highest.max(place.sequence);
        tip.latest = tip.latest.max(place.time);
        tip.is_forked |= !continues;
        tip.is_estimate |= place.is_replica && !is_past_all;
        if is_newest {
            tip.newest = record.id.clone();
            tip.place = place;
            if !record.is_saved_by_sync() {
                tip.standing = Some(record.id.clone());
            }
        }
        Some(tip)
    }
}

/// The records of a series, cut down to what its tip depends on.
#[derive(Default)]
struct Survey {
    ids: Vec<BackupId>,
    places: Vec<Place>,
    can_stand: Vec<bool>,
}

impl Survey {
    fn add(&mut self, record: &Record) {
        self.ids.push(record.id.clone());
        self.places.push(Place::of(record));
        self.can_stand.push(!record.is_saved_by_sync());
    }

    fn tip(&self) -> Option<Tip> {
        let order = Order::of(&self.places);
        let newest = *order.oldest_first().last()?;
        let standing = order
            .oldest_first()
            .iter()
            .rfind(|&&index| self.can_stand[index]);
        Some(Tip {
            newest: self.ids[newest].clone(),
            place: self.places[newest],
            standing: standing.map(|&index| self.ids[index].clone()),
            highest: self.places.iter().map(|place| place.sequence).max()?,
            latest: self.places.iter().map(|place| place.time).max()?,
            is_forked: order.histories().len() > 1,
            is_estimate: false,
        })
    }
}

impl SeriesDir {
    /// Where `.newest` points.
    pub(super) fn hint(&self) -> Option<BackupId> {
        id_of(&self.dir.read_link(NEWEST).ok()?)
    }

    fn stamp(&self) -> Option<Stamp> {
        let stat = inode::stat(&self.dir).ok()?;
        let changed = inode::ctime(&stat);
        let inode = inode::identity(&stat).1;
        Some(Stamp {
            inode,
            changed: (changed.secs, changed.nanos),
            hint: self.hint(),
        })
    }

    fn cache_name(&self) -> Vec<u8> {
        format!("{}.tip", self.name).into_bytes()
    }

    fn cached_tip(&self) -> Option<Tip> {
        let bytes = self
            .store
            .need(Area::Locks)
            .ok()?
            .read(&self.cache_name(), 4096)
            .ok()?;
        let (stamp, tip): (Stamp, Tip) = serde_json::from_slice(&bytes).ok()?;
        let newest = self.read(&tip.newest)?.ok()?;
        (stamp == self.stamp()? && Place::of(&newest) == tip.place).then_some(tip)
    }

    /// Without the cache the series is read again, so it is not flushed, and failure is no error.
    fn cache_tip(&self, stamp: &Stamp, tip: &Tip) {
        let (Ok(locks), Ok(bytes)) = (
            self.store.need(Area::Locks),
            serde_json::to_vec(&(stamp, tip)),
        ) else {
            return;
        };
        let write = |temporary: &[u8]| locks.create(temporary, 0o644)?.write_all(&bytes);
        locks.replace(&self.cache_name(), write).ok();
    }

    pub(super) fn forget_tip(&self) {
        if let Ok(locks) = self.store.need(Area::Locks) {
            locks.remove(&self.cache_name()).ok();
        }
    }

    fn survey(&self) -> Result<Survey> {
        let mut survey = Survey::default();
        self.visit(|part| -> Result<()> {
            for record in &part.records {
                survey.add(record);
            }
            Ok(())
        })?;
        Ok(survey)
    }

    /// The tip of the records that can be read. `None` if there are none.
    pub(crate) fn tip(&self) -> Result<Option<Tip>> {
        if let Some(tip) = self.cached_tip() {
            return Ok(Some(tip));
        }
        let stamp = self.stamp();
        let tip = self.survey()?.tip();
        // A hint that points elsewhere may be that of a commit which is under way.
        if let (Some(stamp), Some(tip)) = (stamp, &tip)
            && stamp.hint.as_ref() == Some(&tip.newest)
        {
            self.cache_tip(&stamp, tip);
        }
        Ok(tip)
    }

    /// As `tip`, but never an estimate. A new backup builds on this.
    pub(crate) fn exact_tip(&self) -> Result<Option<Tip>> {
        match self.cached_tip() {
            Some(tip) if !tip.is_estimate => Ok(Some(tip)),
            Some(_) => self.fresh_tip(),
            None => self.tip(),
        }
    }

    /// As `tip`, from the records themselves.
    pub(crate) fn fresh_tip(&self) -> Result<Option<Tip>> {
        self.forget_tip();
        self.tip()
    }

    /// The newest record that can be read.
    pub(crate) fn newest(&self) -> Result<Option<Record>> {
        let Some(tip) = self.tip()? else {
            return Ok(None);
        };
        Ok(self.read(&tip.newest).and_then(|read| read.ok()))
    }

    /// The tip that the series will have with `record`.
    pub(super) fn tip_with(&self, record: &Record) -> Result<Option<Tip>> {
        if let Some(tip) = self.tip()?.and_then(|tip| tip.with(record)) {
            return Ok(Some(tip));
        }
        self.exact_tip_with(record)
    }

    /// As `tip_with`, from the records themselves.
    pub(crate) fn exact_tip_with(&self, record: &Record) -> Result<Option<Tip>> {
        let mut survey = self.survey()?;
        survey.add(record);
        Ok(survey.tip())
    }

    /// Brings the links and the cache up to date after a commit, under the series' lock.
    pub(super) fn adopt_tip(&self, tip: &Tip, staging: &Dir) {
        self.point_links(tip, staging);
        if let Some(stamp) = self.stamp() {
            self.cache_tip(&stamp, tip);
        }
    }

    /// Whether the links may need `repair_links`. It takes no lock.
    pub(crate) fn has_stale_links(&self) -> Result<bool> {
        let Some(tip) = self.survey()?.tip() else {
            return Ok(true);
        };
        let latest = self.dir.read_link(LATEST).ok();
        Ok(self.hint() != Some(tip.newest.clone()) || latest != self.latest_target(&tip))
    }

    /// Points the links at the newest backup, or removes a series that has none, under its lock.
    pub(crate) fn repair_links(&self, staging: &Dir) -> Result<()> {
        match self.survey()?.tip() {
            Some(tip) => self.adopt_tip(&tip, staging),
            None => self.remove_if_empty()?,
        }
        Ok(())
    }

    fn latest_target(&self, tip: &Tip) -> Option<Vec<u8>> {
        let record = self.read(tip.standing.as_ref()?)?.ok()?;
        Some([b"../../data/", record.tree.as_bytes()].concat())
    }

    /// Whether `.newest` names a record that is damaged or lost, and so is what tells readers that
    /// the newest which they can read is not the newest.
    fn hint_shows_loss(&self, tip: &Tip) -> bool {
        let Some(hint) = self.hint() else {
            return false;
        };
        match (self.read(&hint), self.read(&tip.newest)) {
            (Some(read), _) => read.is_err(),
            (None, Some(Ok(newest))) => self
                .store
                .published_tree_of(&hint, &newest.series())
                .next()
                .is_some(),
            (None, _) => true,
        }
    }

    /// No reader depends on the links, so failure is no error.
    fn point_links(&self, tip: &Tip, staging: &Dir) {
        if self.hint().as_ref() != Some(&tip.newest) && !self.hint_shows_loss(tip) {
            self.point(NEWEST, &file_name(&tip.newest), staging).ok();
        }
        let target = self.latest_target(tip);
        if self.dir.read_link(LATEST).ok() != target
            && target.is_none_or(|target| self.point(LATEST, &target, staging).is_err())
        {
            self.dir.remove(LATEST).ok();
        }
    }

    pub(super) fn point(&self, link: &[u8], target: &[u8], staging: &Dir) -> io::Result<()> {
        let spare = Dir::temporary_name();
        staging.symlink(&spare, target)?;
        staging.rename(&spare, &self.dir, link)
    }

    fn remove_if_empty(&self) -> Result<()> {
        if !self.ids()?.is_empty() || !self.store.lost_records(&self.name)?.is_empty() {
            return Ok(());
        }
        self.forget_tip();
        let remove = || {
            self.dir.remove(LATEST)?;
            self.dir.remove(NEWEST)?;
            self.backups.remove_dir_if_empty(self.name.as_bytes())
        };
        remove().doing("remove", format_args!("backups/{}", self.name))?;
        Ok(())
    }
}
