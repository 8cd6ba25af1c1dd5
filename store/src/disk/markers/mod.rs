//! `trees/<sha256 of the path>` holds a marker for each recorded tree.
//!
//! A marker exists from before its tree is published until after that has gone. It reserves the
//! path, and says what a crash has interrupted. It also holds a copy of a record, from which a lost
//! one can be put back.

mod error;
mod format;
mod locked;

use std::fs::{File, TryLockError};
use std::io;
use std::sync::Arc;

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Record, RelPath, limits};
use hbackup_repo::Error;

pub(crate) use self::error::MarkerDamage;
pub use self::format::{Marker, TreeState};
pub(crate) use self::locked::LockedMarker;
use super::layout::{Area, INNER_FILE, Layout};
use super::stale;
use crate::Result;

/// The most bytes in the path of a recorded tree, which is a NAME with at most an id before it.
const LONGEST_TREE_PATH: usize = limits::NAME + 32;

/// Reads a marker from its open file and that file's name. It returns `None` for a damaged one.
type ReadMarker = fn(&File, &[u8]) -> io::Result<Option<Marker>>;

/// The markers of a store, for reading.
pub(crate) struct Markers {
    /// It is `None` in a store of the original's.
    area: Option<Arc<Dir>>,
}

impl Markers {
    pub(crate) fn open(layout: &Layout) -> Result<Markers> {
        let area = layout.area(Area::Trees)?;
        Ok(Markers { area })
    }

    /// Says whether `tree` has a marker, in whatever state, and even a damaged one.
    pub(crate) fn has(&self, tree: &RelPath) -> io::Result<bool> {
        match &self.area {
            Some(area) => area.has(&format::file_name(tree)),
            None => Ok(false),
        }
    }

    /// Returns the tree with a marker that is `path` or holds it, if there is one.
    pub(crate) fn enclosing_tree(&self, path: &RelPath) -> io::Result<Option<RelPath>> {
        for prefix in path.prefixes() {
            if prefix.as_bytes().len() > LONGEST_TREE_PATH {
                break;
            }
            if self.has(&prefix)? {
                return Ok(Some(prefix));
            }
        }
        Ok(None)
    }

    /// Hands each marker, or why it cannot be read, to `visit`. Returns the paths of the strays
    /// beside them.
    pub(crate) fn visit<E: From<Error>>(
        &self,
        visit: impl FnMut(Result<Marker>) -> Result<(), E>,
    ) -> Result<Vec<RelPath>, E> {
        self.visit_where(|_| true, visit)
    }

    /// As `visit`, for the files whose names `is_wanted` accepts. The others are not read.
    pub(crate) fn visit_where<E: From<Error>>(
        &self,
        mut is_wanted: impl FnMut(&[u8]) -> bool,
        mut visit: impl FnMut(Result<Marker>) -> Result<(), E>,
    ) -> Result<Vec<RelPath>, E> {
        let mut strays = Vec::new();
        let Some(area) = &self.area else {
            return Ok(strays);
        };
        for listed in area.list().doing("list", "trees/").map_err(Error::from)? {
            let name = &*listed.name;
            if !is_wanted(name) || Dir::is_temporary_name(name) {
                continue;
            }
            if !format::is_file_name(name) {
                strays.push(Area::Trees.path([name]));
                continue;
            }
            match read_named(area, name, format::read) {
                Ok(Some(marker)) => visit(Ok(marker))?,
                Ok(None) => {}
                Err(error) => visit(Err(error))?,
            }
        }
        Ok(strays)
    }
}

/// Reads the marker of `tree`. It returns `None` if there is none, and a damaged one is an
/// `Error::Damaged`. One that somebody has locked never counts as `Published`.
pub(crate) fn read(layout: &Layout, tree: &RelPath) -> Result<Option<Marker>> {
    match layout.area(Area::Trees)? {
        Some(area) => read_named(&area, &format::file_name(tree), read_minding_lock),
        None => Ok(None),
    }
}

/// Writes the marker of a tree that is already in place, durably and over any other.
pub(crate) fn write_published(layout: &Layout, record: &Record) -> Result<()> {
    let bytes = format::encode(TreeState::Published, record);
    let area = layout.required_area(Area::Trees)?;
    area.write_durably(&format::file_name(&record.tree), &bytes, INNER_FILE)
        .doing("write the marker of", format_args!("data/{}", record.tree))?;
    Ok(())
}

/// Opens the marker `name`, and reads it with `read`. It returns `None` if it has been removed.
fn read_named(area: &Dir, name: &[u8], read: ReadMarker) -> Result<Option<Marker>> {
    let attempt = || match if_exists(area.file(name))? {
        Some(file) => Ok(Some(read(&file, name)?)),
        None => Ok(None),
    };
    let found = stale::read(attempt, || stale::is_listed(area, name));
    let Some(decoded) = found.doing("read", format_args!("trees/{}", Text(name)))? else {
        return Ok(None);
    };
    if decoded.is_none() {
        let file_name = name.to_vec();
        return Err(MarkerDamage::Garbled { file_name }.into());
    }
    Ok(decoded)
}

/// Reads a marker, and takes `Published` for `Removing` if somebody holds its lock. A cluster's
/// mount may show a state that is a second old, but never an old lock.
fn read_minding_lock(file: &File, name: &[u8]) -> io::Result<Option<Marker>> {
    let Some(mut marker) = format::read(file, name)? else {
        return Ok(None);
    };
    if marker.state == TreeState::Published {
        match file.try_lock_shared() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => marker.state = TreeState::Removing,
            Err(TryLockError::Error(error)) => return Err(error),
        }
    }
    Ok(Some(marker))
}
