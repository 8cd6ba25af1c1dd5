//! Finds the directories that have changed since the scan read them, and scans those again. It
//! reads no file, so if nothing has changed, a second look costs one `stat` for each directory.

use std::collections::BTreeSet;

use hbackup_os_core::{Spool, SpoolReader, Stat, inode};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::cache::Stamp;
use crate::source::filter::SourceFilter;
use crate::source::lookup::stat_from_top;
use crate::source::root::Source;
use crate::source::scan::{Scan, Scanned};
use crate::source::scan_log::{ScanLog, ScannedDirectory};
use crate::source::scope::ScanScope;

/// What the second look has seen at a path.
#[derive(Serialize, Deserialize)]
pub(super) struct Sighting {
    pub(super) path: RelPath,
    pub(super) inode: u64,
    /// It is zero for all but a regular file, as in a listing.
    pub(super) size: u64,
    pub(super) mtime: Mtime,
    pub(super) is_dir: bool,
    pub(super) has_other_names: bool,
}

impl Sighting {
    fn new(path: RelPath, stat: &Stat) -> Sighting {
        let size = if inode::is_file(stat) {
            inode::size(stat)
        } else {
            0
        };
        let is_dir = inode::kind(stat).is_dir();
        Sighting {
            path,
            inode: inode::number(stat),
            size,
            mtime: inode::mtime(stat),
            is_dir,
            has_other_names: !is_dir && inode::links(stat) > 1,
        }
    }
}

impl Placed for Sighting {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

/// What the changed directories hold at present, in the order of a listing. `None` if no directory
/// has changed.
pub(super) fn scan_changed_directories(
    source: &Source,
    filter: &SourceFilter,
    log: &ScanLog,
) -> Result<Option<SpoolReader<Sighting>>> {
    let directories = ChangedDirectories::find(source, log)?;
    if directories.changed.is_empty() {
        return Ok(None);
    }
    let filter = filter.limited_to(directories);
    let mut sightings = Spool::anywhere();
    for scanned in Scan::again(source, &filter)? {
        if let Scanned::Present(path, stat) = scanned? {
            sightings.push(&Sighting::new(path, &stat))?;
        }
    }
    Ok(Some(sightings.finish()?))
}

/// The scope of a second look: what is in the changed directories, and all that is new below them.
#[derive(Default)]
struct ChangedDirectories {
    changed: BTreeSet<RelPath>,
    /// The unchanged directories that are directly in a changed one. The scan stops at these. Any
    /// other directory in there is new, and is scanned whole.
    unchanged: BTreeSet<RelPath>,
}

impl ChangedDirectories {
    fn find(source: &Source, log: &ScanLog) -> Result<ChangedDirectories> {
        // Some file systems do not keep a directory's times, and there only a vanished name tells.
        let vanished_from = log.notes().vanished_from.clone();
        let mut found = ChangedDirectories::default();
        for dir in log.directories()? {
            let dir = dir?;
            if vanished_from.contains(&dir.path) || !is_unchanged(source, &dir) {
                found.changed.insert(dir.path);
            } else if found.has_changed_parent(&dir.path) {
                found.unchanged.insert(dir.path);
            }
        }
        Ok(found)
    }

    fn has_changed_parent(&self, path: &RelPath) -> bool {
        // Mostly nothing has changed, and then the parent's path need not be allocated.
        if self.changed.is_empty() {
            return false;
        }
        path.parent().is_some_and(|dir| self.changed.contains(&dir))
    }
}

impl ScanScope for ChangedDirectories {
    fn includes(&self, path: &RelPath) -> bool {
        let next_changed = self.changed.range(path..).next();
        let leads_to_a_change = next_changed.is_some_and(|dir| dir.is_within(path));
        if leads_to_a_change {
            return true;
        }
        // Otherwise the nearest directory at or above the path that is in either set decides.
        let mut above = Some(path.clone());
        while let Some(dir) = above {
            if self.unchanged.contains(&dir) {
                return false;
            }
            if self.changed.contains(&dir) {
                return true;
            }
            above = dir.parent();
        }
        false
    }
}

/// Whether a directory is certainly as it was scanned. An untrusted stamp matches nothing, so one
/// that had only just changed then is scanned again.
fn is_unchanged(source: &Source, scanned: &ScannedDirectory) -> bool {
    let Ok(Some(stat)) = stat_from_top(&source.anchor, &scanned.path) else {
        return false;
    };
    scanned.stamp == Stamp::of(&stat) && scanned.mtime == inode::mtime(&stat)
}
