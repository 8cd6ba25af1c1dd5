//! Makes links to objects, under the shared lock that keeps prune from removing an object just as
//! it gets one.
//!
//! A prune that waits for that lock holds up every other backup. So the lock is taken only around
//! the calls that need it, and is released for anything that reads or writes a whole file.
//!
//! This file has the lock and the links. Its children have what is done with them:
//!
//! - `lookup` finds a content that the store has, and links it into a tree;
//! - `uploads` makes an upload an object, or a link to one;
//! - `repair` puts a damaged object right with an upload's bytes, and the trees that lack it.

mod lookup;
mod repair;
mod uploads;

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use hbackup_os_core::{Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::Content;

pub(crate) use self::lookup::{ObjectLookup, PinnedObject};
use super::{Publisher, parent_of};
use crate::Result;
use crate::disk::locks::StoreLock;
use crate::disk::marks::Marks;
use crate::disk::objects::{Object, ObjectId};
use crate::disk::stale::is_gone;

/// After holding the lock for this long, a linker lets a waiting prune have its turn.
const LONGEST_TURN: Duration = Duration::from_millis(100);
/// Freeing a file of more bytes than this is too slow to be done under the lock.
const LARGEST_FREED_UNDER_LOCK: u64 = 16 << 20;

/// Links objects, on one thread. It keeps the lock from one object to the next, so it must be
/// dropped before any long wait.
pub(crate) struct Linker<'a> {
    publisher: &'a Publisher,
    pub(crate) marks: Marks,
    /// Whether the store had anything in `collisions/` when this was made.
    has_collisions: bool,
    lock: RefCell<Option<HeldLock>>,
}

struct HeldLock {
    _file: File,
    since: Instant,
}

impl<'a> Linker<'a> {
    pub(super) fn new(publisher: &'a Publisher) -> Result<Linker<'a>> {
        Ok(Linker {
            publisher,
            marks: Marks::open(&publisher.layout)?,
            has_collisions: publisher.objects.has_collisions()?,
            lock: RefCell::new(None),
        })
    }

    /// Takes the lock, unless this linker holds it.
    fn hold_lock(&self) -> io::Result<()> {
        let mut lock = self.lock.borrow_mut();
        if lock.is_none() {
            let locks = &self.publisher.locks;
            let file = locks.wait_for(StoreLock::Objects, File::lock_shared)?;
            *lock = Some(HeldLock {
                _file: file,
                since: Instant::now(),
            });
        }
        Ok(())
    }

    /// Lets go of the lock. Until it is held again, any object without a second link may go.
    fn release_lock(&self) {
        self.lock.replace(None);
    }

    /// Lets go of the lock if its turn is over. It is called between two objects.
    fn give_way(&self) {
        let mut lock = self.lock.borrow_mut();
        lock.take_if(|held| held.since.elapsed() > LONGEST_TURN);
    }

    /// Links the object `id` as `name`, which must be free. It returns false if the object is
    /// missing, or has had to be copied and has proved not to hold `content`.
    fn link_object(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        let objects = &self.publisher.objects;
        self.hold_lock()?;
        let linked = objects.area_of(id)?.link(id.path().as_bytes(), dir, name);
        match linked {
            Ok(()) => Ok(true),
            Err(error) if is_errno(&error, Errno::MLINK) => self.link_copy(id, content, dir, name),
            Err(error) if is_gone(&error) || is_errno(&error, Errno::NOTDIR) => Ok(false),
            // Something that cannot be linked, such as a directory, has the object's name.
            Err(error) if is_errno(&error, Errno::PERM) && objects.open(id)?.is_none() => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// As `link_object`, for an object that is at the file system's limit of links. A fresh copy
    /// takes over its name, and is linked instead.
    fn link_copy(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        let staging = &self.publisher.staging;
        let Some(object) = self.publisher.objects.open(id)? else {
            return Ok(false);
        };
        self.release_lock();
        let Some(copy) = self.publisher.copy(&object.file, content)? else {
            return Ok(false);
        };
        self.replace_object(id, staging, &copy)?;
        staging.link(&copy, dir, name)?;
        staging.remove(&copy)?;
        Ok(true)
    }

    /// Makes the durable file `name` the object `id`, in place of whatever has that name. The file
    /// keeps its own name too.
    fn replace_object(&self, id: &ObjectId, dir: &Dir, name: &[u8]) -> io::Result<()> {
        let objects = &self.publisher.objects;
        let staging = &self.publisher.staging;
        self.hold_lock()?;
        let area = objects.area_of(id)?;
        let path = id.path();
        match objects.stat(id)? {
            Some(stat) if inode::kind(&stat).is_dir() => {
                area.remove_dir_if_empty(path.as_bytes())?;
            }
            // A prune may have removed the object, and its directories with it.
            None if self.publisher.name_as_object(dir, name, id)? => return Ok(()),
            _ => {}
        }
        let temporary = Dir::temporary_name();
        dir.link(name, staging, &temporary)?;
        staging.rename(&temporary, area, path.as_bytes())?;
        // Renaming does nothing if both names are of one file already.
        staging.remove(&temporary)?;
        area.dir(parent_of(&path))?.sync()
    }

    /// Makes `name` a link to the object `id`, whatever it was before, in one step. It fails with
    /// `ENOENT`, and leaves `name` as it was, if the object cannot be had.
    pub(crate) fn relink(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<()> {
        let staging = &self.publisher.staging;
        let present = if_exists(dir.stat(name))?;
        let wanted = self.publisher.objects.stat(id)?;
        if present.as_ref().map(inode::identity) == wanted.as_ref().map(inode::identity) {
            return Ok(());
        }
        let temporary = Dir::temporary_name();
        if !self.link_object(id, content, staging, &temporary)? {
            return Err(Errno::NOENT.into());
        }
        let may_be_cluster = !self.publisher.flusher.is_batched();
        if may_be_cluster
            && Object::open(staging, &temporary)?.is_some_and(|link| is_only_link(&link))
        {
            staging.remove(&temporary)?;
            return Err(Errno::NOENT.into());
        }
        // The file that is replaced may be large, and is freed by the rename.
        if content.size > LARGEST_FREED_UNDER_LOCK {
            self.release_lock();
        }
        staging.rename(&temporary, dir, name)?;
        // Renaming does nothing if both names are of one file already.
        staging.remove(&temporary)
    }
}

/// Says whether a link that was just made from an object is its only one. A cluster's mount can
/// still link an inode whose name another mount has just removed.
fn is_only_link(link: &Object) -> bool {
    inode::links(&link.stat) < 2 && link.links_uncached().is_ok_and(|links| links < 2)
}
