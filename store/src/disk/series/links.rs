//! The two symlinks in a series' directory. `latest` leads people to the newest tree. `.newest`
//! names the newest record, and shows if that has been lost.

use std::io;

use hbackup_os_core::Dir;
use hbackup_proto_core::BackupId;

use super::tip::Tip;
use super::{LATEST, NEWEST, SeriesDir};
use crate::Result;
use crate::disk::records;
use crate::disk::trees::placement;

impl SeriesDir {
    /// Returns the record that `.newest` points at: that of the last backup which set out to become
    /// the newest. It may not be there yet, or a crash may have kept it from being written.
    pub(crate) fn announced_newest(&self) -> Option<BackupId> {
        records::id_in_file_name(&self.dir.read_link(NEWEST).ok()?)
    }

    /// Says whether `tidy` may have work to do. It takes no lock.
    pub(crate) fn is_untidy(&self) -> Result<bool> {
        let Some(tip) = self.read_outline()?.tip() else {
            return Ok(true);
        };
        let latest = self.dir.read_link(LATEST).ok();
        let is_announced = self.announced_newest().as_ref() == Some(&tip.newest);
        Ok(!is_announced || latest != self.target_of_latest(&tip))
    }

    /// Points both links at the tip. No reader depends on them, so failure is no error.
    pub(super) fn update_links(&self, tip: &Tip, staging: &Dir) {
        if self.announced_newest().as_ref() != Some(&tip.newest) && !self.shows_loss(tip) {
            let record = records::file_name(&tip.newest);
            self.point_link(NEWEST, &record, staging).ok();
        }
        let target = self.target_of_latest(tip);
        if self.dir.read_link(LATEST).ok() == target {
            return;
        }
        if let Some(target) = target
            && self.point_link(LATEST, &target, staging).is_ok()
        {
            return;
        }
        // No link is better than one that passes an older tree off as the newest.
        self.dir.remove(LATEST).ok();
    }

    /// Makes or replaces the symlink `link` in one step, by way of `staging`. It does not flush.
    pub(super) fn point_link(&self, link: &[u8], target: &[u8], staging: &Dir) -> io::Result<()> {
        let temporary = Dir::temporary_name();
        staging.symlink(&temporary, target)?;
        staging.rename(&temporary, &self.dir, link)
    }

    /// Returns where `latest` should point, or `None` if there should be no such link.
    fn target_of_latest(&self, tip: &Tip) -> Option<Vec<u8>> {
        let record = self.read_if_sound(tip.newest_of_name.as_ref()?)?;
        Some([b"../../data/", record.tree.as_bytes()].concat())
    }

    /// Says whether `.newest` names a record that is damaged or lost. It must then stay as it is,
    /// since it tells readers that the newest record which they can read is not the newest.
    fn shows_loss(&self, tip: &Tip) -> bool {
        let Some(announced) = self.announced_newest() else {
            return false;
        };
        let announced_record = self.read(&announced);
        let newest = self.read_if_sound(&tip.newest);
        if let Some(read) = announced_record {
            return read.is_err();
        }
        let Some(newest) = newest else {
            return true;
        };
        // A missing record has been lost, and not removed, if its tree is still published.
        let series = newest.series();
        let mut trees = placement::published_trees(&self.layout, &announced, &series);
        trees.next().is_some()
    }
}
