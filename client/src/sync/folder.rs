//! The folder on this machine: its lock, and its listing. Unlike a backup's, that listing names all
//! that it leaves out, as skipped entries, since whatever it lacks counts as deleted.

use std::ffi::OsStr;
use std::fs::TryLockError;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os::{Context, Dir, FileType, Stat, node, process};
use hbackup_proto::show::Text;
use hbackup_proto::{Name, RelPath};

use super::memory::Memory;
use super::receive::STAGING;
use crate::backup::{Backup, BackupOptions, Observer};
use crate::cache::{Cache, Items};
use crate::source::{self, KEPT_CHANGING, Listener, Scan, Scanned};
use crate::{Error, Result};

/// The reason of an entry that is skipped on purpose.
pub(super) const LEFT_OUT: &str = "it is left out";
pub(super) const DEVICE: &str = "sync does not carry devices";
const UNMOUNTED: &str =
    "it is empty, and a file system was mounted there; --allow-empty takes its files for deleted";

pub(super) struct Folder<'a> {
    pub(super) backup: Backup<'a>,
    /// It holds the lock.
    pub(super) dir: Dir,
    pub(super) canonical: PathBuf,
}

pub(super) struct Listing {
    pub(super) items: Items,
    /// The directories that other file systems are mounted on, or should be.
    pub(super) mounts: Vec<RelPath>,
}

/// Whether hbackup uses this name for files on their way.
pub(super) fn is_transient(path: &RelPath) -> bool {
    path.file_name() == STAGING || Dir::is_temporary_name(path.file_name())
}

impl<'a> Folder<'a> {
    /// The lock is on the directory itself, so it holds against every user and spelling, leaves no
    /// file, and ends with the process.
    pub(super) fn lock(path: &Path, name: Name, options: &'a BackupOptions) -> Result<Folder<'a>> {
        let shown = Text::path(path);
        let dir = Dir::open(path).doing("sync", &shown)?;
        match dir.as_file().try_lock() {
            Err(TryLockError::WouldBlock) => {
                return Err(Error::Busy(format!("a sync of {shown} is already running")));
            }
            locked => locked.doing("lock", &shown)?,
        }
        // With a slash at its end, DIR may be a symlink to the folder.
        let mut backup = Backup::new(&path.join(""), Some(name), options)?;
        backup.filter.exhaustive = true;
        Ok(Folder { backup, dir, canonical: path.canonicalize().doing("find", &shown)? })
    }

    pub(super) fn options(&self) -> &'a BackupOptions {
        self.backup.options
    }

    pub(super) fn name(&self) -> &Name {
        &self.backup.name
    }

    pub(super) fn show(&self, path: &RelPath) -> String {
        self.backup.source.show(path)
    }

    /// Names an entry that is not synced.
    pub(super) fn complain(&self, path: &RelPath, why: impl std::fmt::Display) {
        let message = format!("skipped {}: {why}", self.show(path));
        hbackup_os::terminal::warn(&message);
        self.options().log(&message);
    }

    /// It only spares hashing, so one serves every remote.
    pub(super) fn cache(&self) -> Cache {
        Cache::open("sync", self.canonical.as_os_str().as_bytes())
    }

    pub(super) fn scan(
        &self,
        cache: &mut Cache,
        store: Option<(u64, u64)>,
        memory: &Memory,
        is_restless: &(dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Listing> {
        let (source, options) = (&self.backup.source, self.options());
        let mut filter = self.backup.filter.clone();
        filter.leave_out_own(store);
        let state = process::state_dir().and_then(|dir| node::stat(Dir::open_to_pass(&dir)?));
        filter.own.extend(state.map(|stat| (node::identity(&stat), "hbackup's state")));
        let mut mounts = Mounts { expected: memory.mounts(), above: Vec::new(), found: Vec::new() };
        let scan = Scan::new(source, &filter, options.output.quiet)?.map(|scanned| {
            let (path, why) = match scanned? {
                Scanned::Excluded(path, _) => (path, LEFT_OUT),
                Scanned::Present(path, stat) => match node::kind(&stat) {
                    _ if is_transient(&path) => (path, LEFT_OUT),
                    _ if is_restless(&path) => (path, KEPT_CHANGING),
                    FileType::BlockDevice | FileType::CharacterDevice => (path, DEVICE),
                    FileType::Directory if mounts.is_missing(self, &path, &stat) => {
                        (path, UNMOUNTED)
                    }
                    _ => return Ok(Scanned::Present(path, stat)),
                },
                unreadable => return Ok(unreadable),
            };
            Ok(Scanned::Unreadable(path, why.to_owned()))
        });
        let (mut spool, hints) = (cache.start_listing()?, cache.hints());
        let listener = Scanning(Observer::new(options, Some(source), false));
        source::list(source, scan, hints, options.trust(), &listener, &mut spool)?;
        let items = spool.finish().map_err(Error::of_spool)?;
        cache.save(None, items.rewound());
        Ok(Listing { items, mounts: mounts.found })
    }

    /// Makes the folder durable as it is. If the memory outlived a file, that would look deleted.
    pub(super) fn flush(&self, mounts: &[RelPath]) -> Result<()> {
        let mut cursor = self.backup.source.anchor.cursor();
        for path in mounts {
            if let Ok(dir) = cursor.dir(path) {
                dir.sync_file_system().doing("flush", self.show(path))?;
            }
        }
        Ok(self.dir.sync_file_system().doing("flush", self.show(&RelPath::root()))?)
    }
}

/// Follows a scan, to tell where file systems are mounted.
struct Mounts<'a> {
    expected: &'a [RelPath],
    /// The devices of the directories that the scan is in.
    above: Vec<u64>,
    found: Vec<RelPath>,
}

impl Mounts<'_> {
    /// Whether this directory is what an unmounted file system has left.
    fn is_missing(&mut self, folder: &Folder<'_>, path: &RelPath, stat: &Stat) -> bool {
        let device = node::identity(stat).0;
        self.above.truncate(path.depth());
        let mounted = self.above.last().is_some_and(|&above| above != device);
        self.above.push(device);
        let is_empty = || {
            let full = folder.canonical.join(OsStr::from_bytes(path.as_bytes()));
            Dir::open(&full).and_then(|dir| dir.is_empty()).unwrap_or(true)
        };
        let missing =
            !mounted && self.expected.contains(path) && !folder.options().allow_empty && is_empty();
        if mounted || missing {
            self.found.push(path.clone());
        }
        missing
    }
}

/// Shows progress. The plan names what is skipped, since it sees both sides.
struct Scanning<'a>(Observer<'a>);

impl Listener for Scanning<'_> {
    fn expect(&self, bytes: u64) {
        self.0.expect(bytes);
    }

    fn hashed(&self, bytes: u64) -> bool {
        self.0.hashed(bytes)
    }

    fn skipped(&self, path: &RelPath, reason: &str) -> Result<()> {
        if path.is_root() { self.0.skipped(path, reason) } else { Ok(()) }
    }
}
