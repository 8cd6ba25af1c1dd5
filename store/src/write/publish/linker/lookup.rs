//! Finds content that the store already has, and links it into a tree.

use std::fs::File;
use std::io;

use hbackup_os_core::{Dir, if_exists, inode};
use hbackup_proto_core::{Address, Content, Sha256};

use super::{Linker, is_only_link};
use crate::disk::objects::{Object, ObjectId};
use crate::disk::stale::{is_gone, unless_gone};

/// Whether the store has some content.
pub(crate) enum ObjectLookup {
    Found(PinnedObject),
    Absent,
    /// Something has the content's address, but it is damaged or is other content.
    Unusable,
}

/// An object that has been examined under the lock.
pub(crate) struct PinnedObject {
    id: ObjectId,
    /// The device and inode of the file that was examined.
    identity: (u64, u64),
    /// That file is kept open, so that its inode number cannot pass to another.
    _file: File,
}

impl Linker<'_> {
    /// Links `content` as `name` if the store has it, and says whether it did.
    pub(crate) fn link_if_stored(
        &self,
        content: &Content,
        dir: &Dir,
        name: &[u8],
    ) -> io::Result<bool> {
        match self.look_up(content)? {
            ObjectLookup::Found(pinned) => self.link_pinned(&pinned, content, dir, name),
            ObjectLookup::Absent | ObjectLookup::Unusable => Ok(false),
        }
    }

    /// Looks for an object that holds `content`, and that the store has no reason to doubt. Prune
    /// cannot remove what is found until this linker is next used, or dropped.
    pub(crate) fn look_up(&self, content: &Content) -> io::Result<ObjectLookup> {
        self.give_way();
        if self.marks.is_marked(content)? {
            return Ok(ObjectLookup::Unusable);
        }
        let mut outcome = ObjectLookup::Absent;
        for id in ObjectId::places(content) {
            if id.collision.is_some() && !self.has_collisions {
                break;
            }
            self.hold_lock()?;
            let Some(object) = unless_gone(self.publisher.objects.open(&id))? else {
                continue;
            };
            let sha256 = match object.believed_sha256(id.address) {
                Some(believed) => Some(believed),
                None => self.verify_unlocked(&object, &id)?,
            };
            if sha256 == Some(content.sha256) {
                return Ok(ObjectLookup::Found(PinnedObject {
                    id,
                    identity: inode::identity(&object.stat),
                    _file: object.file,
                }));
            }
            outcome = ObjectLookup::Unusable;
        }
        Ok(outcome)
    }

    /// Hashes an object without the lock, and then takes the lock again. Returns its SHA-256,
    /// unless it is damaged or has lost its name meanwhile.
    fn verify_unlocked(&self, object: &Object, id: &ObjectId) -> io::Result<Option<Sha256>> {
        self.release_lock();
        let sha256 = object.verify(id.address);
        self.hold_lock()?;
        match self.publisher.objects.is_named(object, id) {
            Ok(true) => Ok(sha256),
            Ok(false) => Ok(None),
            Err(error) if is_gone(&error) => Ok(None),
            Err(error) => Err(error),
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
        if !self.link_object(&pinned.id, content, dir, name)? {
            return Ok(false);
        }
        // On a local file system the lock keeps the object's name from going, and a repair gives
        // that name only to verified content. A cluster's caches promise less.
        let is_local = self.publisher.flusher.is_batched();
        if is_local {
            return Ok(true);
        }
        if let Some(link) = if_exists(dir.stat(name))?
            && inode::identity(&link) == pinned.identity
            && inode::links(&link) >= 2
        {
            return Ok(true);
        }
        // The object's name has changed hands since it was examined, so the link is examined too.
        let is_sound = Object::open(dir, name)?.is_some_and(|linked| {
            !is_only_link(&linked)
                && self.identify(&linked, content.address()) == Some(content.sha256)
        });
        if !is_sound {
            dir.remove(name)?;
        }
        Ok(is_sound)
    }

    /// As `Object::identify`, but it lets go of the lock if it has to read the object.
    fn identify(&self, object: &Object, address: Address) -> Option<Sha256> {
        if let Some(believed) = object.believed_sha256(address) {
            return Some(believed);
        }
        self.release_lock();
        object.verify(address)
    }
}
