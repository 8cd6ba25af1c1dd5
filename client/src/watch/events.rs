//! Hears from the kernel what changes. The scan asks for a watch on each directory just before it
//! lists it. So no change falls between the two, a directory that has moved is watched under its
//! new name, and what is excluded uses up no watches.

use std::ffi::OsStr;
use std::io::ErrorKind::{NotADirectory, NotFound, PermissionDenied};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use hbackup_os::{Errno, is_errno, terminal};
use hbackup_proto::{RelPath, show};
use notify::{
    Config, ErrorKind, Event, EventKindMask, RecommendedWatcher, RecursiveMode, WatchPathConfig,
    Watcher,
};
use parking_lot::Mutex;

use super::Pending;
use crate::backup::Backup;
use crate::source::Filter;

pub(super) struct Events {
    /// None once it has failed.
    watcher: Mutex<Option<RecommendedWatcher>>,
    root: PathBuf,
    /// PATH was typed with a slash at its end, and so may be a symlink to the folder.
    follow_root: bool,
    pending: Arc<Pending>,
    interval: Duration,
}

impl Events {
    pub(super) fn start(backup: &Backup<'_>, pending: Arc<Pending>, interval: Duration) -> Events {
        let root = backup.source.absolute.clone();
        let (top, filter, heard) = (root.clone(), backup.filter.clone(), pending.clone());
        // A file that is written through a mapping shows only when it is closed.
        let kinds = EventKindMask::CORE | EventKindMask::ACCESS_CLOSE;
        let watcher = RecommendedWatcher::new(
            move |event| hear(event, &top, &filter, &heard),
            Config::default().with_event_kinds(kinds),
        );
        let follow_root = *backup.source.anchor.name == *b".";
        let events = Events { watcher: Mutex::new(None), root, follow_root, pending, interval };
        *events.watcher.lock() = watcher.inspect_err(|error| events.give_up(error)).ok();
        events
    }

    pub(super) fn watch(&self, path: &RelPath) {
        let mut slot = self.watcher.lock();
        let Some(watcher) = slot.as_mut() else { return };
        let below = OsStr::from_bytes(path.as_bytes());
        let full = if path.is_root() { self.root.clone() } else { self.root.join(below) };
        let config = WatchPathConfig::new(RecursiveMode::NonRecursive)
            .with_dereference_symlinks(path.is_root() && self.follow_root);
        let Err(error) = watcher.watch_with(&full, config) else { return };
        match &error.kind {
            // The scan meets the same, and the directory above tells when that changes.
            ErrorKind::PathNotFound => {}
            ErrorKind::Io(io)
                if matches!(io.kind(), NotFound | NotADirectory | PermissionDenied) => {}
            _ => {
                // Other programs need the watches that are of no more use here.
                *slot = None;
                self.give_up(&error);
            }
        }
    }

    fn give_up(&self, error: &notify::Error) {
        let limit = |what, name| {
            format!("out of inotify {what}: raise the limit fs.inotify.{name} and start again")
        };
        let why = match &error.kind {
            ErrorKind::MaxFilesWatch => limit("watches", "max_user_watches"),
            ErrorKind::Io(io) if is_errno(io, Errno::MFILE) => {
                limit("instances", "max_user_instances")
            }
            ErrorKind::Io(io) => format!("cannot watch every directory: {}", show::cause(io)),
            _ => format!("cannot watch every directory: {error}"),
        };
        let interval = show::duration(self.interval);
        terminal::warn(format_args!("{why}; scanning everything every {interval} instead"));
        self.pending.go_blind();
    }
}

fn hear(event: notify::Result<Event>, root: &Path, filter: &Filter, pending: &Pending) {
    let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
        terminal::warn("note: the kernel's queue of changes overflowed; scanning everything");
        return pending.touch(RelPath::root());
    };
    for path in &event.paths {
        let below = path.strip_prefix(root).ok().map(|it| it.as_os_str().as_bytes());
        let path = below.and_then(|it| RelPath::typed(it).ok()).unwrap_or_default();
        if path.file_name() == b"CACHEDIR.TAG" {
            // It decides about all that is beside it.
            pending.touch(path.parent().unwrap_or_default());
        } else if path.is_root() || !filter.excludes(&path, false) || !filter.excludes(&path, true)
        {
            pending.touch(path);
        }
    }
}
