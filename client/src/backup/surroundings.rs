//! Warns when a source is not what it was at the last backup: a disk inside it has gone, or its NAME
//! stood for another place then. Either makes a backup that is complete, but not of what was meant.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Dir, filesystem, if_exists, mount_table, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Batch;
use hbackup_proto_core::{RelPath, Sha256};
use hbackup_terminal as terminal;

use super::PathBackup;
use crate::cache::{self, StatCache};
use crate::connect::Connector;
use crate::source::{ScanLog, Source};

const MOUNTS: &[u8] = b"mounts";
const MOUNT_ABOVE: &[u8] = b"mount-above";
/// In the cache: for each NAME that was not given, the source that it last stood for.
const NAMES: &str = "names";
const LARGEST_NOTE: u64 = 16 << 20;

fn is_mounted(source: &Source, path: &RelPath) -> bool {
    let mut cursor = source.anchor.cursor();
    let found = cursor
        .locate(path)
        .and_then(|(dir, name)| filesystem::is_mount_point(dir, name));
    // What cannot be looked at is reported by the scan.
    if_exists(found)
        .map(|found| found == Some(true))
        .unwrap_or(true)
}

/// Writes a small file that only a warning depends on.
fn replace_note(dir: &Dir, name: &[u8], bytes: &[u8]) {
    if dir.read(name, LARGEST_NOTE).unwrap_or_default() != bytes {
        let write =
            |temporary: &[u8]| io::Write::write_all(&mut dir.create(temporary, 0o600)?, bytes);
        dir.replace(name, write).ok();
    }
}

/// The mount points that a source's files came from.
pub(crate) struct Mounts {
    inside: BTreeSet<RelPath>,
    above: Option<PathBuf>,
}

fn warn_of_lost_disk(mount_point: impl std::fmt::Display) {
    terminal::warn(format_args!(
        "warning: {mount_point} had a disk mounted on it at the last backup and has none now, so \
         this backup lacks that disk's files"
    ));
}

/// The mount point above `source`. It warns if the last backup had one that has lost its disk.
fn compare_above(source: &Source, cache: &StatCache) -> Option<PathBuf> {
    let real = source.absolute.canonicalize().ok()?;
    let noted = cache
        .dir()
        .and_then(|dir| dir.read(MOUNT_ABOVE, LARGEST_NOTE).ok());
    if let Some(noted) = noted.filter(|noted| !noted.is_empty())
        && mount_table::has_lost_disk_above(&real, Path::new(OsStr::from_bytes(&noted)))
    {
        warn_of_lost_disk(Text(&noted));
    }
    mount_table::point_above(&real)
}

impl Mounts {
    /// Those of now. It warns of each that the last backup had, and this one has not.
    pub(crate) fn compare(source: &Source, survey: &ScanLog, cache: &StatCache) -> Mounts {
        let mut mounts = survey.notes().mounts.clone();
        if is_mounted(source, &RelPath::root()) {
            mounts.insert(RelPath::root());
        }
        let noted = cache
            .dir()
            .and_then(|dir| dir.read(MOUNTS, LARGEST_NOTE).ok());
        for path in Batch::<RelPath>::from_bytes(noted.unwrap_or_default()).map_while(Result::ok) {
            if mounts.contains(&path) || is_mounted(source, &path) {
                mounts.insert(path);
            } else {
                warn_of_lost_disk(source.show(&path));
            }
        }
        Mounts {
            inside: mounts,
            above: compare_above(source, cache),
        }
    }

    pub(crate) fn remember(&self, cache: &StatCache) {
        if let Some(dir) = cache.dir() {
            let mounts: Batch<&RelPath> = self.inside.iter().collect();
            replace_note(dir, MOUNTS, mounts.as_bytes());
            let above = self.above.clone().unwrap_or_default();
            replace_note(dir, MOUNT_ABOVE, above.as_os_str().as_bytes());
        }
    }
}

/// Called after a backup whose NAME was made from its path.
pub(super) fn compare_source_of_name(backup: &PathBackup<'_>, connector: &Connector) {
    let names = process::cache_dir().and_then(|cache| process::open_private(&cache.join(NAMES)));
    let Ok(names) = names else { return };
    let job = backup
        .options
        .job(backup.name.clone(), backup.absolute().to_vec());
    let store = cache::store_key(&connector.remote);
    let series = [
        store.as_bytes(),
        job.host.as_str().as_bytes(),
        job.name.path().as_bytes(),
    ];
    let file = Sha256::of(&series.join(&0)).to_string().into_bytes();
    if let Ok(earlier) = names.read(&file, LARGEST_NOTE)
        && !earlier.is_empty()
        && earlier != job.source
    {
        terminal::warn(format_args!(
            "warning: the NAME {} stood for {} at its last backup, and now for {}; they share one \
             history, so give each a --name of its own",
            job.name,
            Text(&earlier),
            Text(&job.source)
        ));
    }
    replace_note(&names, &file, &job.source);
}
