//! `staging/`: a locked directory for each run that writes. What an interrupted backup leaves there
//! keeps its uploads alive, until the next run of its series takes it up or a week has passed.

mod checkpoints;
mod expiry;
mod job;

use std::fs::File;
use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use hbackup_os_core::digest::{FileHasher, Input};
use hbackup_os_core::{
    Anchor, Context, Dir, Errno, FileType, Step, Walk, if_exists, inode, is_errno,
};

pub(crate) use self::job::{Job, RunningJob};

use crate::layout::Area;
use crate::locks::{still_named, try_lock};
use crate::publish::{Publisher, Staged};
use crate::stale::unless_gone;
use crate::{Error, Object, PlainStore, Result, objects};

const LOCK: &[u8] = b"lock";
/// Present while a run that has lost its client saves what it has.
const CLOSING: &[u8] = b"closing";
pub(crate) const TREE: &[u8] = b"tree";
/// Large uploads under way, named by their SHA-256.
const PARTIAL: &[u8] = b"partial";
/// The trees of earlier runs, thinned to the files that nothing else keeps alive.
const KEPT: &[u8] = b"kept";

const LIFETIME: Duration = Duration::from_secs(7 * 86_400);
/// How long a new run waits for the server to notice that the last one has lost its client.
const GRACE: Duration = Duration::from_secs(2);
const SALVAGE_BATCH: usize = 4096;

pub(crate) struct Staging {
    area: Arc<Dir>,
    name: Box<[u8]>,
    pub(crate) dir: Arc<Dir>,
    lock: File,
}

impl Staging {
    /// Locks the directory `name`, unless a run has it or has just removed it.
    fn claim(area: &Arc<Dir>, name: &[u8]) -> io::Result<Option<Staging>> {
        let Some(dir) = if_exists(area.dir(name))? else {
            return Ok(None);
        };
        let Some(lock) = if_exists(dir.open_or_create(LOCK, 0o600))? else {
            return Ok(None);
        };
        let locked =
            try_lock(&lock).and_then(|locked| Ok(Some(locked && still_named(&lock, &dir, LOCK)?)));
        let locked = unless_gone(locked)? == Some(true);
        Ok(locked.then(|| Staging {
            area: area.clone(),
            name: name.into(),
            dir: dir.into(),
            lock,
        }))
    }

    /// A new directory whose name starts with `key`.
    pub(crate) fn fresh(store: &PlainStore, key: &str) -> Result<Staging> {
        let area = store.need(Area::Staging)?;
        loop {
            let name = format!("{key}-{:08x}", fastrand::u32(..)).into_bytes();
            let made = area
                .make_dir(&name, 0o700)
                .and_then(|()| Staging::claim(&area, &name));
            if let Some(staging) = made.doing("make a directory in", "staging/")? {
                return staging.try_hard_links().map(|()| staging);
            }
        }
    }

    fn try_hard_links(&self) -> Result<()> {
        let probe = Dir::temporary_name();
        match self.dir.link(LOCK, &self.dir, &probe) {
            Err(error)
                if [Errno::PERM, Errno::NOTSUP, Errno::NOSYS]
                    .iter()
                    .any(|&errno| is_errno(&error, errno)) =>
            {
                self.clear().ok();
                Err(Error::NoHardLinks(hbackup_proto_core::show::cause(&error)))
            }
            linked => Ok(linked
                .and_then(|()| self.dir.remove(&probe))
                .doing("link in", "staging/")?),
        }
    }

    fn names(area: &Dir, key: &str) -> Result<Vec<Box<[u8]>>> {
        let names = area
            .list()
            .doing("list", "staging/")?
            .into_iter()
            .map(|listed| listed.name);
        Ok(names
            .filter(|name| name.starts_with(key.as_bytes()))
            .collect())
    }

    /// What an interrupted run with this key left, if anything.
    pub(crate) fn abandoned(store: &PlainStore, key: &str) -> Result<Option<Staging>> {
        let (area, started) = (store.need(Area::Staging)?, Instant::now());
        loop {
            let (names, mut closing) = (Staging::names(&area, key)?, false);
            for name in &names {
                if let Some(staging) = Staging::claim(&area, name).doing("lock in", "staging/")? {
                    return Ok(Some(staging));
                }
                closing |= area
                    .dir(name)
                    .and_then(|dir| dir.has(CLOSING))
                    .unwrap_or(false);
            }
            if names.is_empty() || (started.elapsed() > GRACE && !closing) {
                return Ok(None);
            }
            std::thread::sleep(Duration::from_millis(20));
        }
    }

    /// Removes the directories that no run holds, whose name starts with `key`, and that have not
    /// been used for `age`. Returns how many.
    fn remove_idle(store: &PlainStore, key: &str, age: Duration) -> Result<u64> {
        let (area, mut removed) = (store.need(Area::Staging)?, 0);
        for name in Staging::names(&area, key)? {
            // Claiming may add a lock file, so the age is read first.
            let used = area
                .dir(&name)
                .and_then(|dir| dir.as_file().metadata()?.modified());
            if used.is_ok_and(|used| used.elapsed().unwrap_or_default() >= age)
                && let Some(staging) = Staging::claim(&area, &name).doing("lock in", "staging/")?
            {
                staging.clear()?;
                removed += 1;
            }
        }
        Ok(removed)
    }

    /// Removes what has not been used for a week: whole directories, and uploads in the others.
    pub(crate) fn remove_expired(store: &PlainStore) -> Result<u64> {
        let mut removed = Staging::remove_idle(store, "", LIFETIME)?;
        let area = store.need(Area::Staging)?;
        for name in Staging::names(&area, "")? {
            // A directory without a lock file is still being made.
            let is_made = area
                .dir(&name)
                .and_then(|dir| dir.has(LOCK))
                .unwrap_or(false);
            if is_made
                && let Some(staging) = Staging::claim(&area, &name).doing("lock in", "staging/")?
            {
                removed += staging
                    .remove_expired_uploads()
                    .doing("clear", "staging/")?;
            }
        }
        Ok(removed)
    }

    pub(crate) fn remove_abandoned(store: &PlainStore, key: &str) -> Result<u64> {
        Staging::remove_idle(store, key, Duration::ZERO)
    }

    pub(crate) fn tree(&self) -> Anchor {
        Anchor::new(self.dir.clone(), TREE)
    }

    pub(crate) fn partial(&self) -> Result<Dir> {
        Ok(self
            .dir
            .ensure_dir(PARTIAL, 0o700)
            .doing("make a directory in", "staging/")?)
    }

    /// Tells the next run to wait for this one, and starts the week.
    pub(crate) fn announce_closing(&self) {
        self.dir.open_or_create(CLOSING, 0o600).ok();
        self.dir.as_file().set_modified(SystemTime::now()).ok();
    }

    pub(crate) fn holds_uploads(&self) -> bool {
        let holds = |name: &[u8]| {
            self.dir
                .dir(name)
                .and_then(|dir| dir.is_empty())
                .is_ok_and(|empty| !empty)
        };
        let is_file = self.dir.stat(TREE).is_ok_and(|stat| inode::is_file(&stat));
        is_file || [TREE, PARTIAL, KEPT].into_iter().any(holds)
    }

    fn kept_trees(&self) -> io::Result<Vec<Anchor>> {
        let Some(kept) = if_exists(self.dir.dir(KEPT))?.map(Arc::new) else {
            return Ok(Vec::new());
        };
        Ok(kept
            .list()?
            .iter()
            .map(|listed| Anchor::new(kept.clone(), &listed.name))
            .collect())
    }

    fn remove_all_but(&self, is_spared: impl Fn(&[u8]) -> bool) -> io::Result<()> {
        for listed in self.dir.list()? {
            if !is_spared(&listed.name) {
                Anchor::new(self.dir.clone(), &listed.name).remove()?;
            }
        }
        Ok(())
    }

    /// Readies an abandoned directory for a new run, and publishes the uploads that it finished.
    pub(crate) fn take_up(&self, publisher: &Publisher) -> Result<()> {
        let set_aside = || {
            if self.dir.has(TREE)? {
                self.dir.rename(
                    TREE,
                    &self.dir.ensure_dir(KEPT, 0o700)?,
                    &expiry::kept_tree_name(),
                )?;
            }
            self.remove_all_but(|name| {
                [LOCK, PARTIAL, KEPT, expiry::PATHS, checkpoints::CHECKPOINTS].contains(&name)
                    || name.starts_with(job::PREFIX.as_bytes())
            })?;
            self.remove_expired_uploads()?;
            self.kept_trees()
        };
        for tree in set_aside().doing("take up", "an interrupted backup")? {
            let mut walk = Walk::new(&tree).doing("take up", "an interrupted backup")?;
            while let Some(batch) =
                salvage(&mut walk, publisher).doing("take up", "an interrupted backup")?
            {
                publisher.publish(&tree, &batch)?;
            }
        }
        Ok(())
    }

    /// Removes the directory. The lock goes last.
    pub(crate) fn clear(&self) -> Result<()> {
        let remove = || {
            self.kept_trees()?.iter().try_for_each(Anchor::remove)?;
            self.remove_all_but(|name| name == LOCK)?;
            self.dir.remove(LOCK)?;
            self.lock.unlock()?;
            self.area.remove_dir_if_empty(&self.name)
        };
        remove().doing("clear", "staging/")?;
        Ok(())
    }
}

/// Walks on through an old tree, removing what is safe elsewhere, and returns the next uploads that
/// have no name yet. A crash may have torn them, so each is hashed again.
fn salvage(walk: &mut Walk, publisher: &Publisher) -> io::Result<Option<Vec<Staged>>> {
    let (mut batch, mut ended, mut failure) = (Vec::new(), false, None);
    let mut count = 0;
    let inputs = std::iter::from_fn(|| {
        count += 1;
        let next = if count > SALVAGE_BATCH {
            return None;
        } else {
            next_unnamed(walk)
        };
        ended = !matches!(next, Ok(Some(_)));
        next.unwrap_or_else(|error| {
            failure = Some(error);
            None
        })
    });
    let mut unflushed = None;
    FileHasher::default().run(
        inputs,
        |_| true,
        |Input {
             tag: (path, recorded),
             file,
             ..
         },
         digested| {
            let Ok(content) = digested.map(|digested| digested.content) else {
                return;
            };
            if recorded.map_or(content.size > 0, |sha256| sha256 == content.sha256) {
                match objects::seal(&file, &content.sha256)
                    .and_then(|()| publisher.flusher.file(&file))
                {
                    Ok(()) => batch.push(Staged { path, content }),
                    Err(error) => unflushed = Some(error),
                }
            }
        },
    );
    match failure.or(unflushed) {
        Some(error) => Err(error),
        None => Ok((!ended || !batch.is_empty()).then_some(batch)),
    }
}

type Unnamed = Input<(
    hbackup_proto_core::RelPath,
    Option<hbackup_proto_core::Sha256>,
)>;

fn next_unnamed(walk: &mut Walk) -> io::Result<Option<Unnamed>> {
    while let Some(step) = walk.next_entering()? {
        match step {
            Step::At(_, FileType::Directory) | Step::TooLong(_) => {}
            Step::Leave(path) => {
                walk.locate(&path)
                    .and_then(|(dir, name)| dir.remove_dir_if_empty(name))?;
            }
            Step::At(path, _) => {
                let (dir, name) = walk.locate(&path)?;
                match Object::open(dir, name)? {
                    Some(object) if inode::links(&object.stat) == 1 => {
                        let (size, tag) = (object.size(), (path.clone(), object.recorded_sha256()));
                        return Ok(Some(Input {
                            tag,
                            file: object.file,
                            size,
                            chunked: false,
                        }));
                    }
                    // Its only other name is the object's, which prune would take.
                    Some(object) if inode::links(&object.stat) == 2 => {}
                    _ => dir.remove(name)?,
                }
            }
        }
    }
    Ok(None)
}
