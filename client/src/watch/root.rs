//! Notices when the watched path comes to mean another directory: a directory or a symlink on the
//! way to it is replaced, or a file system is mounted or unmounted there.

use std::collections::{HashSet, VecDeque};
use std::ffi::OsString;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;
use std::{fs, io};

use hbackup_os_core::filesystem::MountTable;
use hbackup_os_core::mount_table;
use notify::{Config, ErrorKind, Event, EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};

use super::PendingChanges;

/// Linux's limit on the symlinks in one path.
const SYMLINKS: usize = 40;

fn names_of(path: &Path) -> VecDeque<OsString> {
    let is_name =
        |name: &Component<'_>| matches!(name, Component::Normal(_) | Component::ParentDir);
    path.components()
        .filter(is_name)
        .map(|name| name.as_os_str().to_owned())
        .collect()
}

/// Each name that the kernel looks up to resolve the absolute `path`, in a directory without symlinks.
fn steps_to(path: &Path) -> HashSet<PathBuf> {
    let mut steps = HashSet::new();
    let mut dir = PathBuf::from("/");
    let mut names = names_of(path);
    let mut symlinks = 0;
    while let Some(name) = names.pop_front() {
        if name == ".." {
            dir.pop();
            continue;
        }
        let step = dir.join(name);
        match fs::read_link(&step) {
            Ok(target) if symlinks < SYMLINKS => {
                symlinks += 1;
                if target.is_absolute() {
                    dir = PathBuf::from("/");
                }
                names = names_of(&target).into_iter().chain(names).collect();
            }
            _ => dir.clone_from(&step),
        }
        steps.insert(step);
    }
    steps
}

/// Whether the directory is only missing or closed to us, which is no reason to stop watching.
pub(super) fn is_out_of_reach(error: &notify::Error) -> bool {
    use io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
    match &error.kind {
        ErrorKind::PathNotFound => true,
        ErrorKind::Io(error) => matches!(error.kind(), NotFound | NotADirectory | PermissionDenied),
        _ => false,
    }
}

/// Tells `pending` when a name on the way to `root` changes, for as long as the result lives.
pub(super) fn watch_names(
    root: &Path,
    pending: Arc<PendingChanges>,
) -> notify::Result<RecommendedWatcher> {
    let steps = steps_to(root);
    let dirs: HashSet<PathBuf> = steps
        .iter()
        .filter_map(|step| step.parent().map(Into::into))
        .collect();
    let hear = move |event: notify::Result<Event>| {
        let is_on_the_way = |event: Event| {
            event.need_rescan() || event.paths.iter().any(|path| steps.contains(path))
        };
        if event.is_ok_and(is_on_the_way) {
            pending.note_new_root();
        }
    };
    let kinds = EventKindMask::CREATE | EventKindMask::REMOVE | EventKindMask::MODIFY_NAME;
    let mut watcher = RecommendedWatcher::new(hear, Config::default().with_event_kinds(kinds))?;
    for dir in dirs {
        match watcher.watch(&dir, RecursiveMode::NonRecursive) {
            Err(error) if !is_out_of_reach(&error) => return Err(error),
            _ => {}
        }
    }
    Ok(watcher)
}

/// The lines of the mount table for what is mounted above `root`, on it or inside it.
fn mounts_around(root: &Path, table: &MountTable) -> Vec<Vec<u8>> {
    let steps = steps_to(root);
    let real = root.canonicalize().unwrap_or_else(|_| root.to_owned());
    let table = table.read().unwrap_or_default();
    let mut lines = Vec::new();
    for line in table.split(|&byte| byte == b'\n') {
        let mount_point = mount_table::point_in(line);
        if mount_point.is_some_and(|point| steps.contains(&point) || point.starts_with(&real)) {
            lines.push(line.to_vec());
        }
    }
    lines
}

/// Starts a thread that tells `pending` when those mounts change.
pub(super) fn watch_mounts(root: PathBuf, pending: Arc<PendingChanges>) -> io::Result<()> {
    let table = MountTable::open()?;
    let mut known = mounts_around(&root, &table);
    std::thread::Builder::new().spawn(move || {
        while table.wait_for_change().is_ok() {
            let now = mounts_around(&root, &table);
            if now != known {
                known = now;
                pending.note_new_root();
            }
        }
    })?;
    Ok(())
}
