//! Lists the directories again that have changed since the scan read them.

use std::collections::BTreeSet;
use std::sync::Arc;

use hbackup_os_core::{Spool, SpoolReader, Stat, inode};
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::{Mtime, RelPath};
use serde::{Deserialize, Serialize};

use crate::Result;
use crate::error::spooled;
use crate::source::open::stat_afresh;
use crate::source::scan_log::SeenDirectory;
use crate::source::{Scan, ScanLog, ScanScope, Scanned, Source, SourceFilter, stamp};

/// What is at a path now.
#[derive(Serialize, Deserialize)]
pub(super) struct Sighting {
    pub(super) path: RelPath,
    pub(super) inode: u64,
    pub(super) size: u64,
    pub(super) mtime: Mtime,
    pub(super) is_dir: bool,
    pub(super) has_other_names: bool,
}

impl Placed for Sighting {
    fn path(&self) -> &RelPath {
        &self.path
    }
}

impl Sighting {
    fn new(path: RelPath, stat: &Stat) -> Sighting {
        let is_dir = inode::kind(stat).is_dir();
        Sighting {
            path,
            inode: inode::identity(stat).1,
            size: if inode::is_file(stat) {
                inode::size(stat)
            } else {
                0
            },
            mtime: inode::mtime(stat),
            is_dir,
            has_other_names: !is_dir && inode::links(stat) > 1,
        }
    }
}

/// Leads a scan to what is in the changed directories, and through all that is new below them.
#[derive(Default)]
struct Changes {
    changed: BTreeSet<RelPath>,
    /// The directories directly in those that have not changed themselves.
    unchanged: BTreeSet<RelPath>,
}

impl ScanScope for Changes {
    fn visits(&self, path: &RelPath) -> bool {
        let leads_to_change = self
            .changed
            .range(path..)
            .next()
            .is_some_and(|dir| dir.is_within(path));
        if leads_to_change {
            return true;
        }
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

fn is_unchanged(source: &Source, seen: &SeenDirectory) -> bool {
    let Ok(Some(stat)) = stat_afresh(&source.anchor, &seen.path) else {
        return false;
    };
    seen.stamp == stamp::exact(&stat) && seen.mtime == inode::mtime(&stat)
}

fn changes(source: &Source, survey: &ScanLog) -> Result<Changes> {
    // Some file systems do not keep a directory's times, and there only a vanished name tells.
    let vanished_from = survey.notes().vanished_from.clone();
    let mut changes = Changes::default();
    for seen in spooled(survey.directories()?) {
        let seen = seen?;
        if vanished_from.contains(&seen.path) || !is_unchanged(source, &seen) {
            changes.changed.insert(seen.path);
        } else if !changes.changed.is_empty()
            && seen
                .path
                .parent()
                .is_some_and(|parent| changes.changed.contains(&parent))
        {
            changes.unchanged.insert(seen.path);
        }
    }
    Ok(changes)
}

/// What the changed directories hold now, in the order of a listing. `None` if none has changed.
pub(super) fn sightings(
    source: &Source,
    filter: &SourceFilter,
    survey: &ScanLog,
) -> Result<Option<SpoolReader<Sighting>>> {
    let changes = changes(source, survey)?;
    if changes.changed.is_empty() {
        return Ok(None);
    }
    let filter = filter.guided(Arc::new(changes));
    let mut sightings = Spool::anywhere();
    for scanned in Scan::new(source, &filter, true)? {
        if let Scanned::Present(path, stat) = scanned? {
            sightings.push(&Sighting::new(path, &stat))?;
        }
    }
    Ok(Some(sightings.finish()?))
}
