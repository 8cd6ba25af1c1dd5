//! The folder on this machine: its lock, and its listing. Unlike a backup's, that listing names all
//! that it leaves out, as skipped entries, since whatever it lacks counts as deleted.

use std::fs::TryLockError;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Cursor, Dir, FileType, inode, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Name, RelPath};

use super::memory::SyncMemory;
use super::mounts::{FolderMounts, MountFinder};
use super::receive::STAGING;
use super::step::collect;
use crate::backup::{Backup, BackupOptions, Observer};
use crate::cache::{Cache, Item, Items};
use crate::error::spooled;
use crate::job_lock::JobLock;
use crate::source::{self, KEPT_CHANGING, Listener, Scan, Scanned, SecondLook, Survey};
use crate::{Error, Result};

/// How often the folder is scanned while files keep moving past the scan.
const SCANS: usize = 3;

/// The reason of an entry that is skipped on purpose.
pub(super) const LEFT_OUT: &str = "it is left out";
pub(super) const DEVICE: &str = "sync does not carry devices";

pub(super) struct SyncFolder<'a> {
    pub(super) backup: Backup<'a>,
    /// It holds the lock.
    pub(super) dir: Dir,
    pub(super) canonical: PathBuf,
    /// The lock instead, on a file system that cannot lock a directory.
    _job_lock: Option<JobLock>,
}

pub(super) struct Listing {
    pub(super) items: Items,
    pub(super) mounts: FolderMounts,
    /// Files have moved past the scan, so what it lacks need not have been deleted.
    pub(super) has_missed_files: bool,
}

/// Whether hbackup uses this name for files on their way.
pub(super) fn is_transient(path: &RelPath) -> bool {
    path.file_name() == STAGING || Dir::is_temporary_name(path.file_name())
}

impl<'a> SyncFolder<'a> {
    /// The lock is on the directory itself, so it holds against every user and spelling, leaves no
    /// file, and ends with the process.
    pub(super) fn lock(
        path: &Path,
        name: Name,
        options: &'a BackupOptions,
    ) -> Result<SyncFolder<'a>> {
        let shown = Text::path(path);
        let dir = Dir::open(path).doing("sync", &shown)?;
        let canonical = path.canonicalize().doing("find", &shown)?;
        let job_lock = match dir.as_file().try_lock() {
            Ok(()) => None,
            Err(TryLockError::WouldBlock) => {
                return Err(Error::Busy(format!("a sync of {shown} is already running")));
            }
            // NFS locks only what is open for writing, and some FUSE file systems nothing.
            Err(TryLockError::Error(_)) => {
                let job = [b"sync", canonical.as_os_str().as_bytes()];
                Some(JobLock::take(&job, format_args!("a sync of {shown}"))?)
            }
        };
        // With a slash at its end, DIR may be a symlink to the folder.
        let mut backup = Backup::new(&path.join(""), Some(name), options)?;
        backup.filter.exhaustive = true;
        Ok(SyncFolder {
            backup,
            dir,
            canonical,
            _job_lock: job_lock,
        })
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

    pub(super) fn cursor(&self) -> Cursor {
        self.backup.source.anchor.cursor()
    }

    /// Names an entry that is not synced.
    pub(super) fn complain(&self, path: &RelPath, why: impl std::fmt::Display) {
        let message = format!("skipped {}: {why}", self.show(path));
        hbackup_terminal::warn(&message);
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
        memory: &SyncMemory,
        is_restless: &(dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Listing> {
        let mut listing = self.scan_once(cache, store, memory, is_restless)?;
        for _ in 1..SCANS {
            if !listing.has_missed_files {
                break;
            }
            listing = self.scan_once(&mut self.cache(), store, memory, is_restless)?;
        }
        if listing.has_missed_files {
            hbackup_terminal::warn(format_args!(
                "note: files in {} keep moving, so its deletions wait for the next sync",
                self.show(&RelPath::root())
            ));
        }
        Ok(listing)
    }

    fn scan_once(
        &self,
        cache: &mut Cache,
        store: Option<(u64, u64)>,
        memory: &SyncMemory,
        is_restless: &(dyn Fn(&RelPath) -> bool + Sync),
    ) -> Result<Listing> {
        let (source, options) = (&self.backup.source, self.options());
        let mut filter = self.backup.filter.clone();
        filter.leave_out_own(store);
        for dir in process::state_dir()
            .into_iter()
            .chain(process::passed_over_state_dir())
        {
            if let Ok(stat) = Dir::open_to_pass(&dir).and_then(inode::stat) {
                filter.own.push((inode::identity(&stat), "hbackup's state"));
            }
        }
        let mut finder = MountFinder::new(self);
        let survey = Survey::start()?;
        let scan = Scan::new(source, &filter, options.output.quiet)?.surveyed(&survey);
        let scan = scan.map(|scanned| {
            let (path, why) = match scanned? {
                Scanned::Excluded(path, _) => (path, LEFT_OUT),
                Scanned::Present(path, stat) => match inode::kind(&stat) {
                    _ if is_transient(&path) => (path, LEFT_OUT),
                    _ if is_restless(&path) => (path, KEPT_CHANGING),
                    FileType::BlockDevice | FileType::CharacterDevice => (path, DEVICE),
                    FileType::Directory => {
                        finder.visit(&path, &stat);
                        return Ok(Scanned::Present(path, stat));
                    }
                    _ => {
                        finder.visit_file(&path);
                        return Ok(Scanned::Present(path, stat));
                    }
                },
                unreadable => return Ok(unreadable),
            };
            Ok(Scanned::Unreadable(path, why.to_owned()))
        });
        let (mut spool, hints) = (cache.start_listing()?, cache.hints());
        let listener = Scanning(Observer::new(options, Some(source), false));
        let tally = source::list(source, scan, hints, options.trust(), &listener, &mut spool)?;
        survey.notes().vanished_from.extend(tally.vanished_from);
        let items = spool.finish()?;
        cache.save(None, items.rewound());
        let mounts = finder.finish(self, memory, &items)?;

        let agreed = spooled(memory.agreed()).map(|agreed| Ok(Item::unstamped(agreed?.entry)));
        let second_look = SecondLook {
            source,
            filter,
            survey: &survey,
            previous: collect(agreed)?,
        };
        let has_missed_files = second_look.revise(&items, &listener)?.is_some();
        Ok(Listing {
            items,
            mounts,
            has_missed_files,
        })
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
        if path.is_root() {
            self.0.skipped(path, reason)
        } else {
            Ok(())
        }
    }
}
