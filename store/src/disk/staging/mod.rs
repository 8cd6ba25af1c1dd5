//! `staging/` holds a locked directory for each run that writes to the store.
//!
//! A directory's name is a key, which for a backup says its series, and some random digits. What an
//! interrupted backup leaves there keeps its uploads alive, until the next run with that key takes
//! it up or a week has passed.
//!
//! - `job` keeps two runs of one job from working at once;
//! - `checkpoints` lets a resumed upload skip most of its hashing;
//! - `expiry` removes what nobody has come back for.

mod checkpoints;
mod expiry;
mod job;

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use hbackup_os_core::{Anchor, Context, Dir, if_exists, inode};
use hbackup_proto_core::{RelPath, Sha256, show};
use hbackup_repo::Error;

pub(crate) use self::job::{BackupJob, RunningJob};
use super::file_locks::{is_still_named, try_lock};
use super::file_system::lacks_such_links;
use super::layout::{Area, Layout, PRIVATE_DIR, PRIVATE_FILE};
use super::stale::is_gone;
use crate::Result;

/// The file whose lock says that a run has the directory.
const LOCK: &[u8] = b"lock";
/// A file that is there while a run that has lost its client saves what it has.
const CLOSING: &[u8] = b"closing";
/// The tree that is being built.
const TREE: &[u8] = b"tree";
/// The directory of large uploads that are under way, each named by its SHA-256.
const PARTIAL: &[u8] = b"partial";
/// The directory that has, for a file in `partial/`, its checkpoint under the same name.
const CHECKPOINTS: &[u8] = b"checkpoints";
/// The directory that has, for the digest of each large upload's path, a symlink that names its
/// file in `partial/`.
const PATHS: &[u8] = b"paths";
/// The directory of earlier runs' trees, thinned to the files that nothing else keeps alive.
const KEPT: &[u8] = b"kept";

/// How long a new run waits for the server to notice that the last one has lost its client.
const LONGEST_WAIT_FOR_LAST_RUN: Duration = Duration::from_secs(2);
const PAUSE_BETWEEN_TRIES: Duration = Duration::from_millis(20);

/// One run's directory in `staging/`, which is locked while this lives. Dropping it leaves the
/// directory for a later run; `remove` takes it away.
pub(crate) struct StagingDir {
    area: Arc<Dir>,
    /// Its name in `area`.
    name: Box<[u8]>,
    pub(crate) dir: Arc<Dir>,
    lock: File,
}

impl StagingDir {
    /// Makes a new directory, whose name starts with `key`. It fails on a file system without hard
    /// links.
    pub(crate) fn create(layout: &Layout, key: &str) -> Result<StagingDir> {
        let area = layout.required_area(Area::Staging)?;
        // Another run or a prune may take the new directory for an abandoned one, before it is
        // locked. Then another is made.
        loop {
            let made = StagingDir::make_and_lock(&area, key);
            if let Some(staging) = made.doing("make a directory in", "staging/")? {
                staging.try_hard_links()?;
                return Ok(staging);
            }
        }
    }

    fn make_and_lock(area: &Arc<Dir>, key: &str) -> io::Result<Option<StagingDir>> {
        let name = format!("{key}-{:08x}", fastrand::u32(..)).into_bytes();
        area.make_dir(&name, PRIVATE_DIR)?;
        StagingDir::try_lock(area, &name)
    }

    /// Locks the directory `name`. It returns `None` if a run has it, or has just removed it.
    fn try_lock(area: &Arc<Dir>, name: &[u8]) -> io::Result<Option<StagingDir>> {
        let Some(dir) = if_exists(area.dir(name))? else {
            return Ok(None);
        };
        let Some(lock) = if_exists(dir.open_or_create(LOCK, PRIVATE_FILE))? else {
            return Ok(None);
        };
        match try_lock_directory(&dir, &lock) {
            Ok(true) => Ok(Some(StagingDir {
                area: area.clone(),
                name: name.into(),
                dir: Arc::new(dir),
                lock,
            })),
            Ok(false) => Ok(None),
            Err(error) if is_gone(&error) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn try_hard_links(&self) -> Result<()> {
        let probe = Dir::temporary_name();
        match self.dir.link(LOCK, &self.dir, &probe) {
            Err(error) if lacks_such_links(&error) => {
                self.remove().ok();
                return Err(Error::NoHardLinks(show::cause(&error)));
            }
            linked => linked.doing("link in", "staging/")?,
        }
        Ok(self.dir.remove(&probe).doing("link in", "staging/")?)
    }

    /// Locks a directory that an interrupted run with this key has left, if there is one.
    ///
    /// A directory that is still locked may be of a run whose client has only just gone. So this
    /// waits a little for it, and for as long as that run says that it is closing.
    pub(crate) fn find_abandoned(layout: &Layout, key: &str) -> Result<Option<StagingDir>> {
        let area = layout.required_area(Area::Staging)?;
        let started = Instant::now();
        loop {
            let names = names_with_key(&area, key)?;
            let mut is_any_closing = false;
            for name in &names {
                let locked = StagingDir::try_lock(&area, name).doing("lock in", "staging/")?;
                if locked.is_some() {
                    return Ok(locked);
                }
                is_any_closing |= has_file(&area, name, CLOSING);
            }
            let has_waited_enough = started.elapsed() > LONGEST_WAIT_FOR_LAST_RUN;
            if names.is_empty() || (has_waited_enough && !is_any_closing) {
                return Ok(None);
            }
            std::thread::sleep(PAUSE_BETWEEN_TRIES);
        }
    }

    /// Readies an abandoned directory for a new run. Its tree joins those of earlier runs, and all
    /// that a new run cannot use is removed. Returns all those trees.
    pub(crate) fn set_tree_aside(&self) -> io::Result<Vec<Anchor>> {
        if self.dir.has(TREE)? {
            let kept = self.dir.ensure_dir(KEPT, PRIVATE_DIR)?;
            self.dir.rename(TREE, &kept, &expiry::kept_tree_name())?;
        }
        self.remove_all_but(|name| {
            [LOCK, PARTIAL, KEPT, PATHS, CHECKPOINTS].contains(&name) || job::is_job_file(name)
        })?;
        self.remove_expired_uploads()?;
        self.kept_trees()
    }

    /// Returns the tree that this run builds. Its root is made with the first entry, and may be a
    /// file or a symlink.
    pub(crate) fn tree(&self) -> Anchor {
        Anchor::new(self.dir.clone(), TREE)
    }

    /// Says whether the tree is known to be still here.
    pub(crate) fn has_tree(&self) -> bool {
        self.dir.has(TREE).unwrap_or(false)
    }

    /// Opens the directory of large uploads that are under way, and makes it if it is missing.
    pub(crate) fn partial(&self) -> Result<Dir> {
        let partial = self.dir.ensure_dir(PARTIAL, PRIVATE_DIR);
        Ok(partial.doing("make a directory in", "staging/")?)
    }

    /// Notes that the file `upload` in `partial/` is the upload of `path`. Returns the name of the
    /// upload of an earlier version of that file, if an interrupted run has left one.
    pub(crate) fn supersede_upload(
        &self,
        path: &RelPath,
        upload: &[u8],
    ) -> io::Result<Option<Vec<u8>>> {
        let paths = self.dir.ensure_dir(PATHS, PRIVATE_DIR)?;
        let name = Sha256::of(path.as_bytes()).to_string().into_bytes();
        let earlier = if_exists(paths.read_link(&name))?;
        paths.remove(&name)?;
        paths.symlink(&name, upload)?;
        Ok(earlier.filter(|earlier| earlier != upload && !earlier.contains(&b'/')))
    }

    /// Tells the next run to wait for this one, and starts the week for which its uploads are kept.
    pub(crate) fn announce_closing(&self) {
        self.dir.open_or_create(CLOSING, PRIVATE_FILE).ok();
        self.dir.as_file().set_modified(SystemTime::now()).ok();
    }

    /// Says whether there may be anything here that a later run could use.
    pub(crate) fn holds_uploads(&self) -> bool {
        let tree_is_file = self.dir.stat(TREE).is_ok_and(|stat| inode::is_file(&stat));
        tree_is_file || self.is_filled(TREE) || self.is_filled(PARTIAL) || self.is_filled(KEPT)
    }

    /// Says whether `name` is a directory with something in it.
    fn is_filled(&self, name: &[u8]) -> bool {
        let Ok(dir) = self.dir.dir(name) else {
            return false;
        };
        matches!(dir.is_empty(), Ok(false))
    }

    fn kept_trees(&self) -> io::Result<Vec<Anchor>> {
        let Some(kept) = if_exists(self.dir.dir(KEPT))? else {
            return Ok(Vec::new());
        };
        let kept = Arc::new(kept);
        let mut trees = Vec::new();
        for listed in kept.list()? {
            trees.push(Anchor::new(kept.clone(), &listed.name));
        }
        Ok(trees)
    }

    /// Removes the directory with all that it holds. The lock goes last.
    pub(crate) fn remove(&self) -> Result<()> {
        Ok(self.remove_files().doing("clear", "staging/")?)
    }

    fn remove_files(&self) -> io::Result<()> {
        for tree in self.kept_trees()? {
            tree.remove()?;
        }
        self.remove_all_but(|name| name == LOCK)?;
        self.dir.remove(LOCK)?;
        self.lock.unlock()?;
        self.area.remove_dir_if_empty(&self.name)?;
        Ok(())
    }

    fn remove_all_but(&self, is_kept: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        for listed in self.dir.list()? {
            if !is_kept(&listed.name) {
                Anchor::new(self.dir.clone(), &listed.name).remove()?;
            }
        }
        Ok(())
    }
}

/// Takes the lock of `dir`, and says whether that succeeded while it still was that directory's.
fn try_lock_directory(dir: &Dir, lock: &File) -> io::Result<bool> {
    Ok(try_lock(lock)? && is_still_named(lock, dir, LOCK)?)
}

/// Lists the directories in `staging/` whose names start with `key`.
fn names_with_key(area: &Dir, key: &str) -> Result<Vec<Box<[u8]>>> {
    let mut names = Vec::new();
    for listed in area.list().doing("list", "staging/")? {
        if listed.name.starts_with(key.as_bytes()) {
            names.push(listed.name);
        }
    }
    Ok(names)
}

/// Says whether the directory `run` in `staging/` is known to have the file `name`.
fn has_file(area: &Dir, run: &[u8], name: &[u8]) -> bool {
    match area.dir(run) {
        Ok(dir) => dir.has(name).unwrap_or(false),
        Err(_) => false,
    }
}
