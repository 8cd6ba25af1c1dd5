//! Deletes the trees that no record names any more: those of retired backups, and those that a
//! crash left.

use hbackup_os_core::{Context, Scratch, Sorter, if_exists};
use hbackup_proto_core::RelPath;

use super::Remover;
use crate::catalog::RecordedTrees;
use crate::layout::Area;
use crate::locks::Claim;
use crate::markers::{LockedMarker, is_full};
use crate::{Error, Result, TreeKey, TreeState};

impl Remover {
    /// Settles each marker that says "removing", or that says "publishing" and is held by nobody.
    /// Returns how many of the trees that went were left by other runs.
    pub(super) fn settle_markers(&self) -> Result<u64> {
        let mut removing = Sorter::new(Scratch::Anywhere);
        let mut leftovers = 0;
        self.store.visit_markers(|marker| -> Result<()> {
            let Ok(marker) = marker else { return Ok(()) };
            let directory = hbackup_repo::series_key(&marker.first.series());
            let tree = marker.first.tree;
            match marker.state {
                TreeState::Published => {}
                TreeState::Publishing => leftovers += u64::from(self.settle_alone(&tree)?),
                TreeState::Removing => removing.push((directory, tree))?,
            }
            Ok(())
        })?;
        // A backup comes to share a tree only while it holds one of that tree's records. So a tree
        // that is being removed and has none now will never have one.
        let mut series = String::new();
        let mut recorded = RecordedTrees::default();
        for item in removing.finish()? {
            let (directory, tree): (String, RelPath) = item?;
            if directory != series {
                recorded = self.durably_recorded_trees(&directory)?;
                series = directory;
            }
            if let Some(marker) = self.store.lock_marker(&tree, Claim::Waiting)?
                && marker.marker.state == TreeState::Removing
                && self.settle(marker, &recorded)?
                && !self.retired.contains(&TreeKey::of(&tree))
            {
                leftovers += 1;
            }
        }
        Ok(leftovers)
    }

    /// Settles one marker, unless it is held. Says whether its tree went.
    pub(super) fn settle_alone(&self, tree: &RelPath) -> Result<bool> {
        match self.store.lock_marker(tree, Claim::IfFree)? {
            Some(marker) if marker.marker.state != TreeState::Published => self.settle_now(marker),
            _ => Ok(false),
        }
    }

    /// As `settle`, by the records that the series has now.
    pub(super) fn settle_now(&self, marker: LockedMarker) -> Result<bool> {
        let recorded =
            self.durably_recorded_trees(&hbackup_repo::series_key(&marker.marker.first.series()))?;
        self.settle(marker, &recorded)
    }

    /// Removes the marker's tree if no record can have it, and says whether it did.
    fn settle(&self, mut marker: LockedMarker, recorded: &RecordedTrees) -> Result<bool> {
        if recorded.contains(&marker.marker.first.tree) {
            // The record is what counts, so on a full disk the marker can wait for the next sweep.
            return match marker.set(TreeState::Published) {
                Err(Error::Io(error)) if is_full(&error.source) => Ok(false),
                set => set.map(|()| false),
            };
        }
        if recorded.is_partial {
            return Ok(false);
        }
        marker.remove_tree(&self.store)?;
        Ok(true)
    }

    /// A record's absence must be durable before its tree goes.
    fn durably_recorded_trees(&self, directory: &str) -> Result<RecordedTrees> {
        let recorded = self.store.recorded_trees(directory)?;
        let series = self.store.need(Area::Backups)?.dir(directory.as_bytes());
        let flushed = if_exists(series.and_then(|series| series.sync()));
        flushed.doing("flush", format_args!("backups/{directory}"))?;
        Ok(recorded)
    }
}
