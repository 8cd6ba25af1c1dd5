//! Makes links to objects, under the shared lock that keeps prune from removing an object just as it
//! gets one.
//!
//! A prune that waits for that lock holds up every other backup. So the lock is taken only around the
//! calls that need it, and is released for anything that reads or writes a whole file.

use std::cell::RefCell;
use std::fs::File;
use std::io;
use std::time::{Duration, Instant};

use hbackup_os_core::{Context, Dir, Errno, if_exists, inode, is_errno};
use hbackup_proto_core::{Address, Content, Sha256};

use super::Publisher;
use crate::locks::Lock;
use crate::repair::Occupant;
use crate::stale::{gone, unless_gone};
use crate::{Marks, Object, ObjectId, Result};

/// After holding the lock for this long, a linker lets a waiting prune have its turn.
const TURN: Duration = Duration::from_millis(100);
/// How often an object's name may change hands while one upload is published.
const TRIES: usize = 8;

pub(crate) struct Linker<'a> {
    pub(crate) publisher: &'a Publisher,
    pub(crate) marks: Marks,
    collisions: bool,
    /// The lock, and when it was taken.
    lock: RefCell<Option<(File, Instant)>>,
}

/// Whether the store has some content.
pub(crate) enum Lookup {
    Found(PinnedObject),
    Absent,
    /// Something has the content's address, but it is damaged or is other content.
    Unusable,
}

/// An object that has been examined under the lock. It is kept open, so that its inode number cannot
/// pass to another file.
pub(crate) struct PinnedObject {
    id: ObjectId,
    object: Object,
}

/// Whether a link that was just made from an object is its only one. A cluster's mount can still
/// link an inode whose name another mount has just removed.
fn is_nameless(link: &Object) -> bool {
    inode::links(&link.stat) < 2 && link.links_uncached().is_ok_and(|links| links < 2)
}

impl Publisher {
    pub(crate) fn linker(&self) -> Result<Linker<'_>> {
        let marks = self.store.marks()?;
        let collisions = self.objects.has_collisions()?;
        Ok(Linker {
            publisher: self,
            marks,
            collisions,
            lock: RefCell::new(None),
        })
    }
}

impl Linker<'_> {
    /// Takes the lock, unless it is held.
    pub(crate) fn hold(&self) -> io::Result<()> {
        let mut lock = self.lock.borrow_mut();
        if lock.is_none() {
            let file = self
                .publisher
                .locks
                .wait_for(Lock::Objects, File::lock_shared)?;
            *lock = Some((file, Instant::now()));
        }
        Ok(())
    }

    /// Between two objects, lets go of the lock if its turn is over.
    fn give_way(&self) {
        self.lock
            .borrow_mut()
            .take_if(|(_, taken)| taken.elapsed() > TURN);
    }

    /// Lets go of the lock. Until the next `hold`, any object without a second link may be removed.
    pub(crate) fn release(&self) {
        self.lock.replace(None);
    }

    /// As `Object::identify`, without the lock if that has to read the object.
    fn identify(&self, object: &Object, address: Address) -> Option<Sha256> {
        object.believed_sha256(address).or_else(|| {
            self.release();
            object.verify(address)
        })
    }

    /// Links the object `id` as `name`. At the link limit, a fresh copy takes over the object's
    /// name. False if the object is missing, or proves damaged when it is copied.
    fn link_out(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        let Publisher {
            objects, staging, ..
        } = self.publisher;
        self.hold()?;
        match objects.dir(id)?.link(id.path().as_bytes(), dir, name) {
            Ok(()) => Ok(true),
            Err(error) if is_errno(&error, Errno::MLINK) => {
                let Some(full) = objects.open(id)? else {
                    return Ok(false);
                };
                self.release();
                let Some(fresh) = self.publisher.copy(&full.file, content)? else {
                    return Ok(false);
                };
                self.take_over(staging, &fresh, id)?;
                staging.link(&fresh, dir, name)?;
                staging.remove(&fresh)?;
                Ok(true)
            }
            Err(error) if gone(&error) || is_errno(&error, Errno::NOTDIR) => Ok(false),
            Err(error) if is_errno(&error, Errno::PERM) && objects.open(id)?.is_none() => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Puts the durable file `name` in the place of whatever has the name of the object `id`.
    pub(crate) fn take_over(&self, dir: &Dir, name: &[u8], id: &ObjectId) -> io::Result<()> {
        let Publisher {
            objects, staging, ..
        } = self.publisher;
        self.hold()?;
        let area = objects.dir(id)?;
        let path = id.path();
        match objects.stat(id)? {
            Some(stat) if inode::kind(&stat).is_dir() => {
                area.remove_dir_if_empty(path.as_bytes())?;
            }
            // A prune may have removed the object, and its directories with it.
            None if self.publisher.link_in(dir, name, id)? => return Ok(()),
            _ => {}
        }
        let spare = Dir::temporary_name();
        dir.link(name, staging, &spare)?;
        staging.rename(&spare, area, path.as_bytes())?;
        staging.remove(&spare)?;
        area.dir(
            path.rsplit_once('/')
                .map_or(".", |(parent, _)| parent)
                .as_bytes(),
        )?
        .sync()
    }

    /// Makes `name` a link to the object `id`, whatever it was before, in one step.
    pub(crate) fn relink(
        &self,
        id: &ObjectId,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<()> {
        let Publisher {
            objects,
            staging,
            flusher,
            ..
        } = self.publisher;
        let identity = |stat: Option<_>| stat.as_ref().map(inode::identity);
        if identity(if_exists(dir.stat(name))?) == identity(objects.stat(id)?) {
            return Ok(());
        }
        let spare = Dir::temporary_name();
        if !self.link_out(id, content, staging, &spare)? {
            return Err(Errno::NOENT.into());
        }
        if !flusher.is_batched()
            && Object::open(staging, &spare)?
                .as_ref()
                .is_some_and(is_nameless)
        {
            staging.remove(&spare)?;
            return Err(Errno::NOENT.into());
        }
        // The file that is replaced may be large, and is freed by this.
        if content.size > super::LARGE {
            self.release();
        }
        staging.rename(&spare, dir, name)?;
        staging.remove(&spare)
    }

    /// Looks for an object that holds `content`, and that the store has no reason to doubt. Prune
    /// cannot remove what is found until this linker is next used, or dropped.
    pub(crate) fn look_up(&self, content: &Content) -> io::Result<Lookup> {
        self.give_way();
        if self.marks.cover(content)? {
            return Ok(Lookup::Unusable);
        }
        let mut outcome = Lookup::Absent;
        for id in ObjectId::places(content) {
            if id.collision.is_some() && !self.collisions {
                break;
            }
            self.hold()?;
            let Some(object) = unless_gone(self.publisher.objects.open(&id))? else {
                continue;
            };
            if let Some(sha256) = object.believed_sha256(id.address) {
                if sha256 == content.sha256 {
                    return Ok(Lookup::Found(PinnedObject { id, object }));
                }
            } else if self.verify_unlocked(&object, &id)? == Some(content.sha256) {
                return Ok(Lookup::Found(PinnedObject { id, object }));
            }
            outcome = Lookup::Unusable;
        }
        Ok(outcome)
    }

    /// Hashes an object without the lock, and then takes the lock again. Returns its SHA-256, unless
    /// it is damaged or has lost its name meanwhile.
    fn verify_unlocked(&self, object: &Object, id: &ObjectId) -> io::Result<Option<Sha256>> {
        self.release();
        let sha256 = object.verify(id.address);
        self.hold()?;
        match self.is_named(object, id) {
            Ok(true) => Ok(sha256),
            Err(error) if !gone(&error) => Err(error),
            _ => Ok(None),
        }
    }

    /// Links what `look_up` has found as `name`. Returns false, and leaves no link, if the object
    /// turns out not to hold `content` after all.
    pub(crate) fn link_pinned(
        &self,
        pinned: &PinnedObject,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        if !self.link_out(&pinned.id, content, dir, name)? {
            return Ok(false);
        }
        let link = dir.stat(name)?;
        let is_same_file = inode::identity(&link) == inode::identity(&pinned.object.stat);
        if is_same_file && inode::links(&link) >= 2 {
            return Ok(true);
        }
        // The object's name has changed hands since it was examined, so the link is examined too.
        let is_sound = Object::open(dir, name)?.is_some_and(|linked| {
            !is_nameless(&linked)
                && self.identify(&linked, content.address()) == Some(content.sha256)
        });
        if !is_sound {
            dir.remove(name)?;
        }
        Ok(is_sound)
    }

    /// Links `content` as `name` if the store has it, and says whether it did.
    pub(crate) fn link_if_stored(
        &self,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        match self.look_up(content)? {
            Lookup::Found(pinned) => self.link_pinned(&pinned, content, dir, name),
            Lookup::Absent | Lookup::Unusable => Ok(false),
        }
    }

    /// Makes the durable file `name` an object, or a link to the object that has its content, and
    /// repairs with it whatever is damaged. Says whether the content was new.
    pub(crate) fn publish(&self, dir: &Dir, name: &[u8], content: &Content) -> Result<bool> {
        self.give_way();
        let usual = ObjectId::at(content.address());
        let (id, is_new) = self.place(dir, name, content).doing("store", usual)?;
        if self.marks.cover(content).doing("read the mark of", id)? {
            self.repair_marked(&id, content)?;
        }
        Ok(is_new)
    }

    /// Returns the object that `name` has become a link to, and whether that is new.
    fn place(&self, dir: &Dir, name: &[u8], content: &Content) -> io::Result<(ObjectId, bool)> {
        let [usual, collided] = ObjectId::places(content);
        let lives_apart = self.collisions && self.publisher.objects.stat(&collided)?.is_some();
        let mut id = if lives_apart { collided } else { usual };
        for _ in 0..TRIES {
            self.hold()?;
            if self.publisher.link_in(dir, name, &id)? {
                return Ok((id, true));
            }
            match self.reconcile(dir, name, content, &id)? {
                Occupant::Same => return Ok((id, false)),
                Occupant::Changed => {}
                Occupant::Other if id == usual => id = collided,
                Occupant::Other => break,
            }
        }
        Err(io::Error::other("its place is taken"))
    }
}
