//! Hears from the kernel what changes. The scan asks for a watch on each directory just before it
//! lists it. So no change falls between the two, a directory that has moved is watched under its
//! new name, and what is excluded uses up no watches.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::{Errno, is_errno};
use hbackup_proto_core::{RelPath, show};
use hbackup_terminal as terminal;
use notify::event::{ModifyKind, RenameMode};
use notify::{
    Config, ErrorKind, Event, EventKind, EventKindMask, RecommendedWatcher, RecursiveMode,
    WatchPathConfig, Watcher,
};
use parking_lot::Mutex;

use super::{PendingChanges, root};
use crate::backup::PathBackup;
use crate::source::{SourceFilter, SourceLocation};

pub(super) struct Events {
    /// None once they have failed.
    watchers: Mutex<Option<Watchers>>,
    location: SourceLocation,
    filter: SourceFilter,
    pending: Arc<PendingChanges>,
    interval: Duration,
}

struct Watchers {
    /// Of the source's directories.
    inside: RecommendedWatcher,
    _way: RecommendedWatcher,
}

impl Events {
    pub(super) fn start(
        backup: &PathBackup<'_>,
        pending: Arc<PendingChanges>,
        interval: Duration,
    ) -> Events {
        let location = backup.source.location();
        let filter = backup.filter.clone();
        let events = Events {
            watchers: Mutex::new(None),
            location,
            filter,
            pending,
            interval,
        };
        events.start_watchers();
        events
    }

    fn new_watchers(&self) -> notify::Result<Watchers> {
        let root = self.location.absolute.clone();
        let way = root::watch_names(&root, self.pending.clone())?;
        let filter = self.filter.clone();
        let pending = self.pending.clone();
        // A file that is written through a mapping shows only when it is closed.
        let kinds = EventKindMask::CORE | EventKindMask::ACCESS_CLOSE;
        let inside = RecommendedWatcher::new(
            move |event| hear(event, &root, &filter, &pending),
            Config::default().with_event_kinds(kinds),
        )?;
        Ok(Watchers { inside, _way: way })
    }

    fn start_watchers(&self) {
        let mut slot = self.watchers.lock();
        *slot = None;
        match self.new_watchers() {
            Ok(watchers) => *slot = Some(watchers),
            Err(error) => self.give_up(&error),
        }
    }

    /// Drops the watches if the path may have come to mean another directory, and says so. A scan
    /// of everything must follow.
    pub(super) fn follow_root(&self) -> bool {
        let is_new = self.pending.take_new_root();
        if is_new && !self.pending.is_blind() {
            self.start_watchers();
        }
        is_new
    }

    pub(super) fn watch(&self, path: &RelPath) {
        let mut slot = self.watchers.lock();
        let Some(watchers) = slot.as_mut() else {
            return;
        };
        let root = &self.location.absolute;
        let below = OsStr::from_bytes(path.as_bytes());
        let full = if path.is_root() {
            root.clone()
        } else {
            root.join(below)
        };
        let config = WatchPathConfig::new(RecursiveMode::NonRecursive)
            .with_dereference_symlinks(path.is_root() && self.location.follows_link);
        // The scan meets what is out of reach too, and the directory above tells when that changes.
        if let Err(error) = watchers.inside.watch_with(&full, config)
            && !root::is_out_of_reach(&error)
        {
            // Other programs need the watches that are of no more use here.
            *slot = None;
            self.give_up(&error);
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
        terminal::warn(format_args!(
            "{why}; scanning everything every {interval} instead"
        ));
        self.pending.go_blind();
    }
}

fn hear(
    event: notify::Result<Event>,
    root: &Path,
    filter: &SourceFilter,
    pending: &PendingChanges,
) {
    let Some(event) = event.ok().filter(|event| !event.need_rescan()) else {
        terminal::warn("note: the kernel's queue of changes overflowed; scanning everything");
        return pending.touch(RelPath::root());
    };
    for path in &event.paths {
        let below = path
            .strip_prefix(root)
            .ok()
            .map(|it| it.as_os_str().as_bytes());
        let path = below
            .and_then(|it| RelPath::normalize(it).ok())
            .unwrap_or_default();
        if path.file_name() == b"CACHEDIR.TAG" {
            // It decides about all that is beside it.
            pending.touch(path.parent().unwrap_or_default());
        } else if path.is_root() || !filter.excludes(&path, false) || !filter.excludes(&path, true)
        {
            note_name(event.kind, &path, pending);
            pending.touch(path);
        }
    }
}

fn note_name(kind: EventKind, path: &RelPath, pending: &PendingChanges) {
    match kind {
        EventKind::Create(_) => pending.note_made(path.clone()),
        EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(RenameMode::From)) => {
            pending.note_gone(path);
        }
        // Whatever had this name has lost it.
        EventKind::Modify(ModifyKind::Name(RenameMode::To)) => {
            pending.note_gone(path);
            pending.note_made(path.clone());
        }
        _ => {}
    }
}
