//! Warns when a source is not what it was at the last backup: a disk inside it or above it has
//! gone, or its NAME stood for another place then. Either makes a backup that is complete, but not
//! of what was meant.
//!
//! What the last backup found is kept in small files in the cache, called notes here. Only these
//! warnings depend on them, so every failure to read or write one is ignored.

use std::collections::BTreeSet;
use std::ffi::OsStr;
use std::fmt::Display;
use std::io::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Dir, filesystem, if_exists, mount_table, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Batch;
use hbackup_proto_core::{RelPath, Sha256};
use hbackup_terminal as terminal;

use super::path::PathBackup;
use crate::cache::{self, StatCache};
use crate::connect::Connector;
use crate::source::{ScanLog, Source};

/// In a source's stat cache: the mount points inside the source, which may include its root.
const MOUNTS_INSIDE_NOTE: &[u8] = b"mounts";
/// In a source's stat cache: the mount point above the source.
const MOUNT_ABOVE_NOTE: &[u8] = b"mount-above";
/// Beside the stat caches: a directory with a note for each series whose NAME was not given. It
/// holds the path of the source that the NAME last stood for.
const NAME_NOTES: &str = "names";
/// The most bytes that are read of a note.
const LARGEST_NOTE: u64 = 16 << 20;

/// The mount points that a source's files came from.
pub(crate) struct SourceMounts {
    inside: BTreeSet<RelPath>,
    above: Option<PathBuf>,
}

impl SourceMounts {
    /// Finds the present mount points, once the scan has ended. It warns of each that the last
    /// backup had, and this one has not.
    pub(crate) fn compare_with_last(
        source: &Source,
        log: &ScanLog,
        cache: &StatCache,
    ) -> SourceMounts {
        SourceMounts {
            inside: compare_mounts_inside(source, log, cache),
            above: compare_mount_above(source, cache),
        }
    }

    /// Keeps them for the next backup to compare with. It is called only once this one has
    /// succeeded, so the warning is repeated until then.
    pub(crate) fn remember(&self, cache: &StatCache) {
        let Some(dir) = cache.dir() else {
            return;
        };
        let inside: Batch<&RelPath> = self.inside.iter().collect();
        write_note(dir, MOUNTS_INSIDE_NOTE, inside.as_bytes());
        let above = self.above.clone().unwrap_or_default();
        write_note(dir, MOUNT_ABOVE_NOTE, above.as_os_str().as_bytes());
    }
}

fn compare_mounts_inside(source: &Source, log: &ScanLog, cache: &StatCache) -> BTreeSet<RelPath> {
    let mut mounts = log.notes().mounts.clone();
    if may_be_mount_point(source, &RelPath::root()) {
        mounts.insert(RelPath::root());
    }
    let noted = Batch::<RelPath>::from_bytes(read_source_note(cache, MOUNTS_INSIDE_NOTE));
    for path in noted.map_while(Result::ok) {
        // The scan may have passed one over that is still there, as when it has been excluded
        // since.
        if mounts.contains(&path) || may_be_mount_point(source, &path) {
            mounts.insert(path);
        } else {
            warn_of_lost_disk(source.show(&path));
        }
    }
    mounts
}

fn compare_mount_above(source: &Source, cache: &StatCache) -> Option<PathBuf> {
    let real_path = source.absolute.canonicalize().ok()?;
    let noted = read_source_note(cache, MOUNT_ABOVE_NOTE);
    let noted_path = Path::new(OsStr::from_bytes(&noted));
    if !noted.is_empty() && mount_table::has_lost_disk_above(&real_path, noted_path) {
        warn_of_lost_disk(Text(&noted));
    }
    mount_table::point_above(&real_path)
}

/// A path that cannot be looked at counts as a mount point. The scan has reported it already.
fn may_be_mount_point(source: &Source, path: &RelPath) -> bool {
    match if_exists(is_mount_point(source, path)) {
        Ok(Some(is_mount_point)) => is_mount_point,
        Ok(None) => false,
        Err(_) => true,
    }
}

fn is_mount_point(source: &Source, path: &RelPath) -> io::Result<bool> {
    let mut cursor = source.anchor.cursor();
    let (dir, name) = cursor.locate(path)?;
    filesystem::is_mount_point(dir, name)
}

fn warn_of_lost_disk(mount_point: impl Display) {
    terminal::warn(format_args!(
        "warning: {mount_point} had a disk mounted on it at the last backup and has none now, so \
         this backup lacks that disk's files"
    ));
}

/// Warns if a NAME that was made from a path stood for another source at its last backup, as `data`
/// does when it is given in two working directories. Then it notes the present source.
pub(super) fn compare_source_of_name(backup: &PathBackup<'_>, connector: &Connector) {
    let Ok(notes) = open_name_notes() else {
        return;
    };
    let job = backup.job();
    let store = cache::store_key(&connector.remote);
    let series = [
        store.as_bytes(),
        job.host.as_str().as_bytes(),
        job.name.path().as_bytes(),
    ];
    let note = Sha256::of(&series.join(&0)).to_string().into_bytes();
    let earlier_source = read_note(&notes, &note);
    if !earlier_source.is_empty() && earlier_source != job.source {
        terminal::warn(format_args!(
            "warning: the NAME {} stood for {} at its last backup, and now for {}; they share one \
             history, so give each a --name of its own",
            job.name,
            Text(&earlier_source),
            Text(&job.source)
        ));
    }
    write_note(&notes, &note, &job.source);
}

fn open_name_notes() -> io::Result<Dir> {
    process::open_private(&process::cache_dir()?.join(NAME_NOTES))
}

fn read_source_note(cache: &StatCache, name: &[u8]) -> Vec<u8> {
    match cache.dir() {
        Some(dir) => read_note(dir, name),
        None => Vec::new(),
    }
}

/// A note that is missing or cannot be read is taken to be empty.
fn read_note(dir: &Dir, name: &[u8]) -> Vec<u8> {
    dir.read(name, LARGEST_NOTE).unwrap_or_default()
}

/// Replaces a note, unless it says that already.
fn write_note(dir: &Dir, name: &[u8], bytes: &[u8]) {
    if read_note(dir, name) != bytes {
        dir.replace(name, |temporary| {
            dir.create(temporary, 0o600)?.write_all(bytes)
        })
        .ok();
    }
}
