//! Notices when the watched path comes to mean another directory.
//!
//! The kernel's watches stay with the directories that they were set on. They say nothing when a
//! directory or a symlink on the way to the source is replaced, or when a file system is mounted or
//! unmounted there. So both of those are watched separately.

use std::collections::{HashSet, VecDeque};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fs, io, thread};

use hbackup_os_core::mount_table::{self, MountTable};
use notify::{Config, ErrorKind, Event, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use super::pending::PendingChanges;

/// Linux's limit on the symlinks that it follows in one path.
const MOST_SYMLINKS: usize = 40;

/// Tells `pending` when a name on the way to `root` changes, for as long as the result lives.
pub(super) fn watch_names(
    root: &Path,
    pending: Arc<PendingChanges>,
) -> notify::Result<RecommendedWatcher> {
    let lookups = lookups_for(root);
    let directories: HashSet<PathBuf> = lookups
        .iter()
        .filter_map(|lookup| lookup.parent())
        .map(Path::to_owned)
        .collect();

    let on_event = move |event: notify::Result<Event>| {
        let Ok(event) = event else {
            return;
        };
        if event.need_rescan() || event.paths.iter().any(|path| lookups.contains(path)) {
            pending.note_new_root();
        }
    };
    let kinds = EventKindMask::CREATE | EventKindMask::REMOVE | EventKindMask::MODIFY_NAME;
    let mut watcher = RecommendedWatcher::new(on_event, Config::default().with_event_kinds(kinds))?;
    for dir in directories {
        if let Err(error) = watcher.watch(&dir, RecursiveMode::NonRecursive)
            && !is_out_of_reach(&error)
        {
            return Err(error);
        }
    }
    Ok(watcher)
}

/// Starts a thread that tells `pending` when a mount changes that is on the way to `root`, on it or
/// inside it. The thread runs until the process ends.
pub(super) fn watch_mounts(root: PathBuf, pending: Arc<PendingChanges>) -> io::Result<()> {
    let table = MountTable::open()?;
    let mut known = mounts_around(&root, &table);
    thread::Builder::new().spawn(move || {
        while table.wait_for_change().is_ok() {
            let present = mounts_around(&root, &table);
            if present != known {
                known = present;
                pending.note_new_root();
            }
        }
    })?;
    Ok(())
}

/// Whether a directory is only missing or closed to this user, which is no reason to stop watching.
pub(super) fn is_out_of_reach(error: &notify::Error) -> bool {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    match &error.kind {
        ErrorKind::PathNotFound => true,
        ErrorKind::Io(cause) => matches!(cause.kind(), NotFound | NotADirectory | PermissionDenied),
        _ => false,
    }
}

/// The lines of the mount table for what is mounted on the way to `root`, on it or inside it.
fn mounts_around(root: &Path, table: &MountTable) -> Vec<Vec<u8>> {
    let lookups = lookups_for(root);
    let real_root = root.canonicalize().unwrap_or_else(|_| root.to_owned());
    let text = table.read().unwrap_or_default();
    let mut lines = Vec::new();
    for line in text.split(|&byte| byte == b'\n') {
        if let Some(mount_point) = mount_table::point_in(line)
            && (lookups.contains(&mount_point) || mount_point.starts_with(&real_root))
        {
            lines.push(line.to_vec());
        }
    }
    lines
}

/// Resolves an absolute path as the kernel does, and returns each name that is looked up on the
/// way, joined to the real path of its directory. A change to any of them may change what `path`
/// means.
fn lookups_for(path: &Path) -> HashSet<PathBuf> {
    let mut lookups = HashSet::new();
    let mut dir = PathBuf::from("/");
    let mut remaining = names_in(path);
    let mut symlinks_followed = 0;
    while let Some(name) = remaining.pop_front() {
        if name == ".." {
            dir.pop();
            continue;
        }
        let lookup = dir.join(name);
        match fs::read_link(&lookup) {
            Ok(target) if symlinks_followed < MOST_SYMLINKS => {
                symlinks_followed += 1;
                if target.is_absolute() {
                    dir = PathBuf::from("/");
                }
                remaining = names_in(&target).into_iter().chain(remaining).collect();
            }
            _ => dir.clone_from(&lookup),
        }
        lookups.insert(lookup);
    }
    lookups
}

/// The names in a path, with `..` but without `.` and a leading `/`.
fn names_in(path: &Path) -> VecDeque<OsString> {
    path.components()
        .filter(|name| matches!(name, Component::Normal(_) | Component::ParentDir))
        .map(|name| name.as_os_str().to_owned())
        .collect()
}
