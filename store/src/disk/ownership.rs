//! Lets root work on a store as the user who owns it.

use std::io;
use std::marker::PhantomData;

use hbackup_os_core::{Context, Dir, if_exists};
use nix::fcntl::AtFlags;
use nix::unistd::{Gid, Uid, fchownat, setfsgid, setfsuid};

use super::layout::{Area, Layout};
use crate::Result;

/// A user and a group that files can belong to.
#[derive(Clone, Copy)]
pub(super) struct FileOwner {
    uid: Uid,
    gid: Gid,
}

impl FileOwner {
    /// Returns whose the store is, if this process is root's and the store is not.
    ///
    /// The original's stores often sit in a directory of root's, so there `hashed_file/` decides.
    pub(super) fn of_store(layout: &Layout) -> Result<Option<FileOwner>> {
        if !Uid::effective().is_root() {
            return Ok(None);
        }
        let top = if_exists(layout.root.stat(b".")).doing("examine", layout)?;
        let objects = layout.root.stat(Area::Objects.name().as_bytes());
        let objects = if_exists(objects).doing("examine", layout)?;
        for stat in [top, objects].into_iter().flatten() {
            let uid = Uid::from_raw(stat.st_uid);
            let gid = Gid::from_raw(stat.st_gid);
            if !uid.is_root() {
                return Ok(Some(FileOwner { uid, gid }));
            }
        }
        Ok(None)
    }

    /// Makes this the owner of `name`. A symlink is not followed.
    pub(super) fn give(self, dir: &Dir, name: &[u8]) -> io::Result<()> {
        let flags = AtFlags::AT_SYMLINK_NOFOLLOW;
        fchownat(dir, name, Some(self.uid), Some(self.gid), flags)?;
        Ok(())
    }
}

/// While this lives, its thread and the threads which that starts touch files as the store's owner.
///
/// So root leaves nothing behind that the owner cannot use, and cannot be led by the owner to files
/// that the owner may not touch. For any other user it does nothing.
#[must_use]
pub struct Ownership {
    /// The identity to go back to, if it was changed.
    before: Option<FileOwner>,
    /// The identity belongs to one thread, so this must not be sent to another.
    _not_send: PhantomData<*const ()>,
}

impl Ownership {
    pub(crate) fn assume(layout: &Layout) -> Result<Ownership> {
        let mut before = None;
        if let Some(owner) = FileOwner::of_store(layout)? {
            let gid = setfsgid(owner.gid);
            let uid = setfsuid(owner.uid);
            before = Some(FileOwner { uid, gid });
        }
        Ok(Ownership {
            before,
            _not_send: PhantomData,
        })
    }
}

impl Drop for Ownership {
    fn drop(&mut self) {
        if let Some(before) = self.before {
            setfsuid(before.uid);
            setfsgid(before.gid);
        }
    }
}
