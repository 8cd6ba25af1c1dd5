//! Makes an upload an object.
//!
//! Mostly the object's name is free, and that takes one link. If the name is taken, what has it may
//! be the same content, a damaged copy of it, or other content with the same MD5 and size.

use std::io;

use hbackup_os_core::{Context, Dir, digest, if_exists};
use hbackup_proto_core::{Content, Sha256};

use super::Linker;
use crate::Result;
use crate::disk::objects::{Object, ObjectId};

/// How often an object's name may change hands while one upload is published.
const MOST_TRIES: usize = 8;
/// The most lines of a mark that are searched for what a damaged object once held.
const MOST_LOSSES_READ: usize = 1000;

#[derive(Debug, thiserror::Error)]
#[error("its place is taken")]
struct NoPlaceForObject;

/// A durable file, and the content that it is known to hold.
struct DurableUpload<'a> {
    dir: &'a Dir,
    name: &'a [u8],
    content: &'a Content,
}

/// The object that an upload has become a link to.
struct PublishedObject {
    id: ObjectId,
    is_new: bool,
}

/// What came of an upload whose name as an object was taken.
enum Reconciled {
    /// The object has the same content. It is sound now, and the upload is a link to it.
    Joined,
    /// The object is other content with the same MD5 and size.
    Collision,
    /// The object was removed or replaced while it was being read.
    TryAgain,
}

/// What reading an object has shown it to be, compared with an upload for its place.
#[derive(PartialEq)]
enum ObjectDiagnosis {
    Sound,
    /// It should hold the upload's content, and does not.
    Damaged,
    /// It holds, or once held, other content with the same MD5 and size.
    Collision,
    /// Its name has come to be a link to a different, sound object, which must not be written into.
    WrongLink,
}

impl Linker<'_> {
    /// Makes the durable file `name` an object, or a link to the object that has its content.
    /// Whatever damage that content can repair is repaired. Says whether the content was new.
    pub(crate) fn publish(&self, dir: &Dir, name: &[u8], content: &Content) -> Result<bool> {
        self.give_way();
        let usual = ObjectId::usual(content.address());
        let upload = DurableUpload { dir, name, content };
        let object = self.find_place(&upload).doing("store", usual)?;
        let is_marked = self.marks.is_marked(content);
        if is_marked.doing("read the mark of", object.id)? {
            self.repair_marked(&object.id, content)?;
        }
        Ok(object.is_new)
    }

    /// Tries the upload at its address, and then in `collisions/`. A content that is there already
    /// stays there, even if its address has become free.
    fn find_place(&self, upload: &DurableUpload<'_>) -> io::Result<PublishedObject> {
        let [usual, collided] = ObjectId::places(upload.content);
        let has_collided = self.has_collisions && self.publisher.objects.stat(&collided)?.is_some();
        let mut id = if has_collided { collided } else { usual };
        for _ in 0..MOST_TRIES {
            self.hold_lock()?;
            let is_new = self
                .publisher
                .name_as_object(upload.dir, upload.name, &id)?;
            if is_new {
                return Ok(PublishedObject { id, is_new });
            }
            match self.reconcile(upload, &id)? {
                Reconciled::Joined => return Ok(PublishedObject { id, is_new }),
                Reconciled::TryAgain => {}
                Reconciled::Collision if id == usual => id = collided,
                Reconciled::Collision => break,
            }
        }
        Err(io::Error::other(NoPlaceForObject))
    }

    /// Deals with whatever already has the name `id`. If that is or should be the upload's content,
    /// the two become one sound inode.
    fn reconcile(&self, upload: &DurableUpload<'_>, id: &ObjectId) -> io::Result<Reconciled> {
        let DurableUpload { dir, name, content } = *upload;
        let objects = &self.publisher.objects;
        let Some(object) = objects.open(id)? else {
            self.replace_object(id, dir, name)?;
            return Ok(Reconciled::Joined);
        };
        let recorded = object.recorded_sha256();
        let is_believed = recorded == Some(content.sha256) && object.size() == content.size;
        if !is_believed || self.marks.is_marked(content)? {
            self.release_lock();
            let diagnosis = self.diagnose(&object, id, recorded, content)?;
            match diagnosis {
                ObjectDiagnosis::Collision => return Ok(Reconciled::Collision),
                ObjectDiagnosis::Damaged => {
                    self.repair_object(&object, id, &dir.file(name)?, content)?;
                }
                ObjectDiagnosis::Sound | ObjectDiagnosis::WrongLink => {}
            }
            self.hold_lock()?;
            if !objects.is_named(&object, id)? {
                return Ok(Reconciled::TryAgain);
            }
            if diagnosis == ObjectDiagnosis::WrongLink {
                self.replace_object(id, dir, name)?;
            }
        }
        // If the object cannot take another link and cannot be copied, the upload takes its place.
        if if_exists(self.relink(id, content, dir, name))?.is_none() {
            self.replace_object(id, dir, name)?;
        }
        Ok(Reconciled::Joined)
    }

    /// Reads the object `id`, whose attribute has said `recorded`, and compares it with `content`.
    /// The lock must not be held.
    fn diagnose(
        &self,
        object: &Object,
        id: &ObjectId,
        recorded: Option<Sha256>,
        content: &Content,
    ) -> io::Result<ObjectDiagnosis> {
        // A name in `collisions/` has the SHA-256 in it, so no other content belongs there.
        let is_its_own_place = id.collision.is_some();
        let verified = object.verify(id.address);
        if verified == Some(content.sha256) {
            Ok(ObjectDiagnosis::Sound)
        } else if verified.is_some() && !is_its_own_place {
            Ok(ObjectDiagnosis::Collision)
        } else if self.is_another_object(object, id)? {
            Ok(ObjectDiagnosis::WrongLink)
        } else if is_its_own_place || self.may_have_held(content, recorded)? {
            Ok(ObjectDiagnosis::Damaged)
        } else {
            Ok(ObjectDiagnosis::Collision)
        }
    }

    /// Says whether the file that has the name `id` is also the object of the bytes that it holds.
    fn is_another_object(&self, object: &Object, id: &ObjectId) -> io::Result<bool> {
        let Ok(found) = digest::of_file(&object.file, object.size()) else {
            return Ok(false);
        };
        for other in ObjectId::places(&found) {
            if other != *id && self.publisher.objects.is_named(object, &other)? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Says whether a damaged object may once have held `content`, and not other content with the
    /// same address. Its attribute decides that, or else its mark. If neither tells, it may have.
    fn may_have_held(&self, content: &Content, recorded: Option<Sha256>) -> io::Result<bool> {
        let mut lost = Vec::new();
        for loss in self.marks.losses(content.address())?.take(MOST_LOSSES_READ) {
            if let Some(sha256) = loss?.sha256 {
                lost.push(sha256);
            }
        }
        match recorded {
            Some(recorded) => Ok(recorded == content.sha256),
            None => Ok(lost.is_empty() || lost.contains(&content.sha256)),
        }
    }
}
