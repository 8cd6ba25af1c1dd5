//! Changes a marker under its lock.

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir};
use hbackup_proto_core::{Record, RelPath};
use hbackup_repo::Error;

use super::error::MarkerDamage;
use super::format::{self, Marker, TreeState};
use crate::Result;
use crate::disk::file_locks::{self, IfInUse};
use crate::disk::layout::{Area, INNER_FILE, Layout};
use crate::disk::space::is_full;

/// A marker under its exclusive lock, which whoever publishes or removes the tree holds.
pub(crate) struct LockedMarker {
    area: Arc<Dir>,
    file: File,
    marker: Marker,
}

impl LockedMarker {
    /// Locks the marker of `tree`. It returns `None` if there is none, or if it is passed over. A
    /// damaged one is an `Error::Damaged`.
    pub(crate) fn open(
        layout: &Layout,
        tree: &RelPath,
        if_in_use: IfInUse,
    ) -> Result<Option<LockedMarker>> {
        let shown = format_args!("data/{tree}");
        let area = layout.required_area(Area::Trees)?;
        let file_name = format::file_name(tree);
        let locked = file_locks::open_exclusive(&area, &file_name, if_in_use);
        let Some(file) = locked.doing("lock the marker of", shown)? else {
            return Ok(None);
        };
        match format::read(&file, &file_name).doing("read the marker of", shown)? {
            Some(marker) => Ok(Some(LockedMarker { area, file, marker })),
            None => Err(MarkerDamage::Garbled { file_name }.into()),
        }
    }

    /// Writes the marker of a tree that is about to be published, durably and over any other. It is
    /// made in `staging`, so that it is complete and locked before it has its name.
    pub(crate) fn create(layout: &Layout, record: &Record, staging: &Dir) -> Result<LockedMarker> {
        let area = layout.required_area(Area::Trees)?;
        let marker = Marker {
            state: TreeState::Publishing,
            first: record.clone(),
        };
        let file = write_locked(&marker, staging, &area)
            .doing("write the marker of", format_args!("data/{}", record.tree))?;
        Ok(LockedMarker { area, file, marker })
    }

    pub(crate) fn state(&self) -> TreeState {
        self.marker.state
    }

    /// Returns the marker's copy of one of the tree's records.
    pub(crate) fn record(&self) -> &Record {
        &self.marker.first
    }

    /// Returns the tree's path below `data/`.
    pub(crate) fn tree(&self) -> &RelPath {
        &self.marker.first.tree
    }

    /// Changes the state durably. After a failure, `state` still returns the old one.
    pub(crate) fn set_state(&mut self, state: TreeState) -> Result<()> {
        self.write_state(state)
            .doing("write the marker of", format_args!("data/{}", self.tree()))?;
        self.marker.state = state;
        Ok(())
    }

    /// As `set_state`, but a full disk is no error. The marker then keeps its old state.
    pub(crate) fn set_state_unless_full(&mut self, state: TreeState) -> Result<()> {
        match self.set_state(state) {
            Err(Error::Io(error)) if is_full(&error.source) => Ok(()),
            outcome => outcome,
        }
    }

    fn write_state(&self, state: TreeState) -> io::Result<()> {
        format::write_state(&self.file, state)?;
        Dir::sync_file(&self.file)
    }

    /// Removes the marker, without a flush.
    pub(crate) fn remove(&self) -> io::Result<()> {
        self.area.remove(&format::file_name(self.tree()))
    }

    /// Gives up the tree's path, and leaves whatever is there. It follows another failure, so its
    /// own is not reported.
    pub(crate) fn withdraw(self) {
        if self.remove().is_ok() {
            self.area.sync().ok();
        }
    }
}

fn write_locked(marker: &Marker, staging: &Dir, area: &Dir) -> io::Result<File> {
    let temporary = Dir::temporary_name();
    let bytes = format::encode(marker.state, &marker.first);
    let file = staging.write_flushed(&temporary, &bytes, INNER_FILE)?;
    file.lock()?;
    staging.rename(&temporary, area, &format::file_name(&marker.first.tree))?;
    area.sync()?;
    Ok(file)
}
