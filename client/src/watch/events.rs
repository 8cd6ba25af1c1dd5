//! Hears from the kernel what changes in the source.
//!
//! The kernel watches one directory at a time, and the scan asks for each just before it lists it.
//! So no change falls between the two, a directory that has moved is watched under its new name,
//! and what is excluded uses up no watches. If the watches fail, the source is polled instead.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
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

use super::pending::PendingChanges;
use super::root;
use crate::backup::PathBackup;
use crate::source::{CACHE_TAG, SourceFilter, SourceLocation};

/// The kernel's watches on one source. Their events become pending changes.
pub(super) struct SourceEvents {
    /// `None` once they have failed.
    watchers: Mutex<Option<Watchers>>,
    location: SourceLocation,
    filter: SourceFilter,
    pending: Arc<PendingChanges>,
    /// How often the source is polled if the watches fail, for the message that says so.
    interval: Duration,
}

struct Watchers {
    /// It watches the source's own directories.
    inside: RecommendedWatcher,
    /// It watches the directories on the way to the source, for as long as it lives.
    _above: RecommendedWatcher,
}

impl SourceEvents {
    /// Starts to listen. No directory of the source is watched until a scan asks for that.
    pub(super) fn start(
        backup: &PathBackup<'_>,
        pending: Arc<PendingChanges>,
        interval: Duration,
    ) -> SourceEvents {
        let events = SourceEvents {
            watchers: Mutex::new(None),
            location: backup.source.location(),
            filter: backup.filter.clone(),
            pending,
            interval,
        };
        events.restart_watchers();
        events
    }

    /// Drops all watches if the path may have come to mean another directory, and returns whether
    /// it has. If so, a scan of everything must follow, which sets them again.
    pub(super) fn restart_if_root_is_new(&self) -> bool {
        let is_new = self.pending.take_new_root();
        if is_new && !self.pending.is_polling() {
            self.restart_watchers();
        }
        is_new
    }

    /// Has a directory watched, or the root, whatever that is. It may be watched already.
    pub(super) fn watch(&self, path: &RelPath) {
        let mut watchers = self.watchers.lock();
        let Some(active) = watchers.as_mut() else {
            return;
        };
        let follows_symlink = path.is_root() && self.location.follows_link;
        let config = WatchPathConfig::new(RecursiveMode::NonRecursive)
            .with_dereference_symlinks(follows_symlink);
        let absolute = self.location.path_of(path);
        // The scan meets what is out of reach too, and the directory above tells when that changes.
        if let Err(error) = active.inside.watch_with(&absolute, config)
            && !root::is_out_of_reach(&error)
        {
            // Other programs need the watches that are of no more use here.
            *watchers = None;
            self.fall_back_to_polling(&error);
        }
    }

    fn restart_watchers(&self) {
        let mut watchers = self.watchers.lock();
        // The old ones go first, since both together might pass the kernel's limits.
        *watchers = None;
        match self.new_watchers() {
            Ok(new) => *watchers = Some(new),
            Err(error) => self.fall_back_to_polling(&error),
        }
    }

    fn new_watchers(&self) -> notify::Result<Watchers> {
        let above = root::watch_names(&self.location.absolute, self.pending.clone())?;
        let recorder = ChangeRecorder {
            root: self.location.absolute.clone(),
            filter: self.filter.clone(),
            pending: self.pending.clone(),
        };
        // A file that is written through a mapping shows only when it is closed.
        let kinds = EventKindMask::CORE | EventKindMask::ACCESS_CLOSE;
        let inside = RecommendedWatcher::new(
            move |event| recorder.record(event),
            Config::default().with_event_kinds(kinds),
        )?;
        Ok(Watchers {
            inside,
            _above: above,
        })
    }

    fn fall_back_to_polling(&self, error: &notify::Error) {
        let why = match &error.kind {
            ErrorKind::MaxFilesWatch => out_of("watches"),
            ErrorKind::Io(cause) if is_errno(cause, Errno::MFILE) => out_of("instances"),
            ErrorKind::Io(cause) => format!("cannot watch every directory: {}", show::cause(cause)),
            _ => format!("cannot watch every directory: {error}"),
        };
        let interval = show::duration(self.interval);
        terminal::warn(format_args!(
            "{why}; scanning everything every {interval} instead"
        ));
        self.pending.start_polling();
    }
}

/// The message for one of inotify's two limits.
fn out_of(what: &str) -> String {
    format!("out of inotify {what}: raise the limit fs.inotify.max_user_{what} and start again")
}

/// Turns events into pending changes, on the watcher's thread.
struct ChangeRecorder {
    /// The absolute path of the source.
    root: PathBuf,
    filter: SourceFilter,
    pending: Arc<PendingChanges>,
}

impl ChangeRecorder {
    fn record(&self, event: notify::Result<Event>) {
        match event {
            Ok(event) if !event.need_rescan() => {
                for path in &event.paths {
                    self.record_change(event.kind, self.path_in_source(path));
                }
            }
            _ => {
                terminal::warn(
                    "note: the kernel's queue of changes overflowed; scanning everything",
                );
                self.pending.add_everything();
            }
        }
    }

    fn record_change(&self, kind: EventKind, path: RelPath) {
        // A tag decides about all that is beside it.
        if path.file_name() == CACHE_TAG {
            self.pending.add(path.parent().unwrap_or_default());
            return;
        }
        // What the event is about may be gone already, so its type cannot be looked up.
        if !path.is_root() && self.filter.excludes_any_type(&path) {
            return;
        }
        match kind {
            EventKind::Create(_) => self.pending.note_name_made(path.clone()),
            EventKind::Remove(_) | EventKind::Modify(ModifyKind::Name(RenameMode::From)) => {
                self.pending.note_name_gone(&path);
            }
            // Whatever had this name has lost it.
            EventKind::Modify(ModifyKind::Name(RenameMode::To)) => {
                self.pending.note_name_gone(&path);
                self.pending.note_name_made(path.clone());
            }
            _ => {}
        }
        self.pending.add(path);
    }

    /// A path that a backup cannot hold becomes the root, so that everything is scanned.
    fn path_in_source(&self, absolute: &Path) -> RelPath {
        let Ok(below) = absolute.strip_prefix(&self.root) else {
            return RelPath::root();
        };
        RelPath::normalize(below.as_os_str().as_bytes()).unwrap_or_default()
    }
}
