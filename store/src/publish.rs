//! Gives objects their names and their links: `publish` puts a durable upload into `hashed_file/`,
//! and `pin` links an object into a tree. Neither ever overwrites sound data.

use std::fs::File;
use std::io;
use std::sync::Arc;

use hbackup_os::{Anchor, Context, Dir, Errno, Output, absent, digest, is_errno, node, pipeline};
use hbackup_proto::{Content, RelPath};

use crate::flush::Flusher;
use crate::layout::INNER_DIR;
use crate::locks::{Lock, Locks};
use crate::objects::{self, WRITABLE};
use crate::stale::gone;
use crate::{Marks, Object, ObjectId, Objects, Result, Store};

/// Objects that are linked under one hold of the lock.
pub(crate) const LOCKED_BATCH: usize = 256;

/// A file in staging whose content the server has hashed itself.
pub(crate) struct Staged {
    pub(crate) path: RelPath,
    pub(crate) content: Content,
}

#[derive(PartialEq)]
pub(crate) enum Pin {
    Linked,
    Absent,
    /// Something has the address, but it is damaged or is other content.
    Unusable,
}

pub(crate) struct Publisher {
    pub(crate) store: Store,
    pub(crate) objects: Objects,
    pub(crate) flusher: Flusher,
    pub(crate) locks: Locks,
    /// Where fresh copies are made.
    pub(crate) staging: Arc<Dir>,
}

/// The shared lock that keeps prune from removing an object just as it gets a link.
pub(crate) struct Linker<'a> {
    pub(crate) publisher: &'a Publisher,
    pub(crate) marks: Marks,
    collisions: bool,
    _lock: File,
}

/// Whether a link that was just made from an object is its only one. A cluster's mount can still
/// link an inode whose name another mount has just removed.
fn is_nameless(link: &Object) -> bool {
    node::links(&link.stat) < 2 && link.links_uncached().is_ok_and(|links| links < 2)
}

impl Publisher {
    pub(crate) fn new(store: &Store, staging: Arc<Dir>) -> Result<Publisher> {
        let (objects, flusher, locks) = (store.objects()?, Flusher::new(store)?, Locks::of(store)?);
        Ok(Publisher { store: store.clone(), objects, flusher, locks, staging })
    }

    pub(crate) fn linker(&self) -> Result<Linker<'_>> {
        let lock = self.locks.shared(Lock::Objects)?;
        let (marks, collisions) = (self.store.marks()?, self.objects.has_collisions()?);
        Ok(Linker { publisher: self, marks, collisions, _lock: lock })
    }

    /// Flushes `batch`, whose paths are in `tree`, and only then names it. Afterwards each staged
    /// path is a link to its object. Returns the bytes that were new.
    pub(crate) fn publish(&self, tree: &Anchor, batch: &[Staged]) -> Result<u64> {
        if batch.is_empty() {
            return Ok(0);
        }
        self.flusher.barrier()?;
        let threads = self.flusher.threads();
        let worker = || {
            let mut cursor = tree.cursor();
            move |part: &[Staged]| {
                let (linker, mut added) = (self.linker()?, 0);
                for Staged { path, content } in part {
                    let (dir, name) = cursor.locate(path).doing("open", path)?;
                    added += if linker.publish(dir, name, content)? { content.size } else { 0 };
                }
                Ok(added)
            }
        };
        if let [_] = batch {
            return worker()(batch);
        }
        let (parts, mut added) = (batch.chunks(batch.len().div_ceil(threads).min(LOCKED_BATCH)), 0);
        pipeline::in_order(parts.map(Result::Ok), threads, worker, |bytes| {
            added += bytes;
            Ok(())
        })?;
        Ok(added)
    }

    /// Gives `name` the name of the object `id`, unless that is taken.
    pub(crate) fn link_in(&self, dir: &Dir, name: &[u8], id: &ObjectId) -> io::Result<bool> {
        let (area, path) = (self.objects.dir(id)?, id.path());
        let parents: Vec<&[u8]> =
            path.match_indices('/').map(|(end, _)| &path.as_bytes()[..end]).collect();
        let mut linked = dir.link(name, area, path.as_bytes());
        if linked.as_ref().is_err_and(gone) {
            let innermost = parents[parents.len() - 1];
            if absent(area.make_dir_if_missing(innermost, INNER_DIR))?.is_none() {
                parents
                    .iter()
                    .try_for_each(|parent| area.make_dir_if_missing(parent, INNER_DIR).map(drop))?;
            }
            linked = dir.link(name, area, path.as_bytes());
        }
        match linked {
            Err(error) if is_errno(&error, Errno::EXIST) => return Ok(false),
            linked => linked?,
        }
        if !self.flusher.is_batched() {
            parents.iter().try_for_each(|parent| area.dir(parent)?.sync())?;
            area.sync()?;
        }
        Ok(true)
    }

    /// Puts the durable file `name` in the place of whatever has the name of the object `id`.
    pub(crate) fn take_over(&self, dir: &Dir, name: &[u8], id: &ObjectId) -> io::Result<()> {
        let (area, path, spare) = (self.objects.dir(id)?, id.path(), Dir::temporary_name());
        if self.objects.stat(id)?.is_some_and(|stat| node::kind(&stat).is_dir()) {
            area.remove_dir_if_empty(path.as_bytes())?;
        }
        dir.link(name, &self.staging, &spare)?;
        self.staging.rename(&spare, area, path.as_bytes())?;
        self.staging.remove(&spare)?;
        area.dir(path.rsplit_once('/').map_or(".", |(parent, _)| parent).as_bytes())?.sync()
    }

    /// Makes a durable copy of `source` in staging, and returns its name if it holds `content`.
    pub(crate) fn copy(&self, source: &File, content: &Content) -> io::Result<Option<Vec<u8>>> {
        let name = Dir::temporary_name();
        let mut output = Output::new(self.staging.create(&name, WRITABLE)?, 0, true);
        output.copy(source, 0..content.size)?;
        let copy = output.finish()?;
        if digest::of_file(&copy, content.size)? != *content {
            return self.staging.remove(&name).map(|()| None);
        }
        objects::seal(&copy, &content.sha256)?;
        Dir::sync_file(&copy).map(|()| Some(name))
    }

    /// Links the object `id` as `name`. At the link limit, a fresh copy takes over the object's
    /// name. False if the object is missing, or proves damaged when it is copied.
    pub(crate) fn link_out(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        match self.objects.dir(id)?.link(id.path().as_bytes(), dir, name) {
            Ok(()) => Ok(true),
            Err(error) if is_errno(&error, Errno::MLINK) => {
                let Some(full) = self.objects.open(id)? else { return Ok(false) };
                let Some(fresh) = self.copy(&full.file, content)? else { return Ok(false) };
                self.take_over(&self.staging, &fresh, id)?;
                self.staging.link(&fresh, dir, name)?;
                self.staging.remove(&fresh).map(|()| true)
            }
            Err(error) if gone(&error) || is_errno(&error, Errno::NOTDIR) => Ok(false),
            Err(error) if is_errno(&error, Errno::PERM) && self.objects.open(id)?.is_none() => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    /// Makes `name` a link to the object `id`, whatever it was before, in one step.
    pub(crate) fn relink(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<()> {
        let identity = |stat: Option<_>| stat.as_ref().map(node::identity);
        if identity(absent(dir.stat(name))?) == identity(self.objects.stat(id)?) {
            return Ok(());
        }
        let spare = Dir::temporary_name();
        if !self.link_out(id, content, &self.staging, &spare)? {
            return Err(Errno::NOENT.into());
        }
        if !self.flusher.is_batched()
            && Object::open(&self.staging, &spare)?.as_ref().is_some_and(is_nameless)
        {
            self.staging.remove(&spare)?;
            return Err(Errno::NOENT.into());
        }
        self.staging.rename(&spare, dir, name)?;
        self.staging.remove(&spare)
    }
}

impl Linker<'_> {
    /// Links `content` as `name`, if the store has it and has no reason to doubt it.
    pub(crate) fn pin(&self, content: &Content, dir: &Dir, name: &[u8]) -> io::Result<Pin> {
        if self.marks.cover(content)? {
            return Ok(Pin::Unusable);
        }
        let mut outcome = Pin::Absent;
        for id in ObjectId::places(content).iter().take(1 + usize::from(self.collisions)) {
            if !self.publisher.link_out(id, content, dir, name)? {
                continue;
            }
            // The link is examined, not the object's name, which may have changed hands since.
            let linked = Object::open(dir, name)?;
            if linked.as_ref().is_some_and(is_nameless) {
                dir.remove(name)?;
                continue;
            }
            if linked.is_some_and(|object| object.identify(id.address) == Some(content.sha256)) {
                return Ok(Pin::Linked);
            }
            dir.remove(name)?;
            outcome = Pin::Unusable;
        }
        Ok(outcome)
    }

    /// Makes the durable file `name` an object, or a link to the object that has its content, and
    /// mends with it whatever is damaged. Says whether the content was new.
    pub(crate) fn publish(&self, dir: &Dir, name: &[u8], content: &Content) -> Result<bool> {
        let [usual, collided] = ObjectId::places(content);
        let place = || -> io::Result<(ObjectId, bool)> {
            let lives_apart = self.collisions && self.publisher.objects.stat(&collided)?.is_some();
            for id in [usual, collided].into_iter().skip(usize::from(lives_apart)) {
                if self.publisher.link_in(dir, name, &id)? {
                    return Ok((id, true));
                }
                if self.reconcile(dir, name, content, &id)? {
                    return Ok((id, false));
                }
            }
            Err(io::Error::other("its place is taken"))
        };
        let (id, new) = place().doing("store", usual)?;
        if self.marks.cover(content).doing("read the mark of", id)? {
            self.mend_marked(&id, content)?;
        }
        Ok(new)
    }
}
