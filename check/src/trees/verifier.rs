//! Finds out whether the store has a sound object for a content, and what a file holds. It relies
//! on the first step's survey wherever it can, and reads as little as possible.

use std::collections::HashMap;
use std::io;

use hbackup_os_core::{Stat, digest, inode, is_no_damage};
use hbackup_proto_core::{Content, Mtime, Sha256};
use hbackup_store::{Object, ObjectId};

use crate::context::{NEAR_LINK_LIMIT, PassContext};
use crate::scope::ReadScope;

/// The most inodes whose content one thread remembers.
const MOST_REMEMBERED: usize = 4096;

/// Each thread has its own. Its methods fail only with errors that say nothing about a file, and
/// take any other for damage.
pub(super) struct ContentVerifier<'a> {
    context: &'a PassContext<'a>,
    /// What the files that this thread has hashed hold, so that one with many names is read only
    /// once. It is `None` for a file that cannot be read.
    hashed: HashMap<InodeVersion, Option<Content>>,
}

/// An inode as it was at one time. Any change to it moves its ctime.
#[derive(PartialEq, Eq, Hash)]
struct InodeVersion {
    inode: u64,
    ctime: Mtime,
}

impl<'a> ContentVerifier<'a> {
    pub(super) fn new(context: &'a PassContext<'a>) -> ContentVerifier<'a> {
        ContentVerifier {
            context,
            hashed: HashMap::new(),
        }
    }

    /// The metadata of the object of `content`, or `None` if that is missing or damaged.
    pub(super) fn sound_object(&mut self, content: &Content) -> io::Result<Option<Stat>> {
        let found = none_if_damaged(self.context.objects.find(content))?;
        let Some((id, object)) = found.flatten() else {
            return Ok(None);
        };
        let sha256 = self.sha256_of(&id, &object, content)?;
        if sha256 != Some(content.sha256) || object.size() != content.size {
            return Ok(None);
        }
        Ok(Some(object.stat))
    }

    /// As `sound_object`, but it believes only what it has hashed itself, and cannot fail.
    pub(super) fn has_verified_object(&mut self, content: &Content) -> bool {
        let Ok(Some((_id, object))) = self.context.objects.find(content) else {
            return false;
        };
        self.holds(&object, content).unwrap_or(false)
    }

    /// Whether the bytes of `file` are `content`.
    pub(super) fn holds(&mut self, file: &Object, content: &Content) -> io::Result<bool> {
        Ok(self.hash(file)? == Some(*content))
    }

    /// The SHA-256 of the object that was found for `content`, or `None` if its bytes are damaged.
    fn sha256_of(
        &mut self,
        id: &ObjectId,
        object: &Object,
        content: &Content,
    ) -> io::Result<Option<Sha256>> {
        let context = self.context;
        let recorded = object.recorded_sha256();
        if let Some(fault) = context.survey.faults.get(id) {
            // It may have been repaired earlier in this pass, from another tree.
            if context.is_repairing() {
                return self.hashed_sha256(object);
            }
            return Ok(fault.true_sha256);
        }
        if recorded.is_some() {
            return Ok(recorded);
        }
        // Its MD5 has been checked, so only a collision could make it other content.
        if context.settings.scope == ReadScope::Full && self.may_collide(content) {
            return self.hashed_sha256(object);
        }
        Ok(Some(content.sha256))
    }

    /// Whether the store knows of two contents with this address, or cannot tell.
    fn may_collide(&self, content: &Content) -> bool {
        let objects = &self.context.objects;
        objects.is_contested(content.address()).unwrap_or(true)
    }

    fn hashed_sha256(&mut self, object: &Object) -> io::Result<Option<Sha256>> {
        let found = self.hash(object)?;
        Ok(found.map(|found| found.sha256))
    }

    /// What `file` holds, or `None` if damage keeps it from being read.
    fn hash(&mut self, file: &Object) -> io::Result<Option<Content>> {
        if self.hashed.len() >= MOST_REMEMBERED {
            self.hashed.clear();
        }
        let version = InodeVersion {
            inode: inode::number(&file.stat),
            ctime: inode::ctime(&file.stat),
        };
        // A ctime is too coarse to show a repair that has just been made, so a pass that repairs
        // reads a file again. Only one with very many names is spared that.
        let may_use_memory =
            !self.context.is_repairing() || inode::links(&file.stat) >= NEAR_LINK_LIMIT;
        if !may_use_memory {
            self.hashed.remove(&version);
        }
        if let Some(&known) = self.hashed.get(&version) {
            return Ok(known);
        }
        let found = none_if_damaged(digest::of_file(&file.file, file.size()))?;
        self.hashed.insert(version, found);
        Ok(found)
    }
}

/// Takes what damage keeps from being opened or read for missing. An error that lies with this
/// process or its mount stays an error.
pub(super) fn none_if_damaged<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if is_no_damage(&error) => Err(error),
        Err(_) => Ok(None),
    }
}
