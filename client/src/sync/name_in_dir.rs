//! Changes one name in the folder, and only while it still is what the scan found. That check comes
//! directly before the one system call that makes the change, and after any fault point.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{
    Dir, Errno, FileType, FileWriter, Listed, Stat, digest, fault, if_exists, inode, is_errno,
};
use hbackup_proto_core::{Entry, Kind};
use rustix::fs::{self as sys, AtFlags, RenameFlags, StatxFlags};

use super::receive::STAGING;
use crate::cache::{Item, Stamp};
use crate::restore::{
    ACCESS_ACL, EntryError, chmod, chown, is_unsupported, make_special, set_time,
};

/// A name in a directory.
#[derive(Clone, Copy)]
pub(super) struct NameInDir<'a> {
    pub(super) dir: &'a Dir,
    pub(super) name: &'a [u8],
}

pub(super) fn changed() -> io::Error {
    io::Error::other("it changed during the sync; the next one takes it up")
}

/// Runs `change`, and if `dir` is read-only makes it writable for that long.
pub(super) fn with_access<T>(dir: &Dir, change: impl Fn() -> io::Result<T>) -> io::Result<T> {
    let set = |mode| dir.as_file().set_permissions(Permissions::from_mode(mode));
    match change() {
        Err(error) if is_errno(&error, Errno::ACCESS) => {
            let mode = inode::stat(dir)?.st_mode & 0o7777;
            if mode & 0o200 != 0 || set(mode | 0o200).is_err() {
                return Err(error);
            }
            let changed = change();
            set(mode).and(changed)
        }
        changed => changed,
    }
}

fn fingerprint(stat: &Stat) -> impl PartialEq + use<> {
    (
        inode::identity(stat),
        inode::size(stat),
        inode::mtime(stat),
        inode::ctime(stat),
    )
}

impl NameInDir<'_> {
    pub(super) fn stat(self) -> io::Result<Stat> {
        self.dir.stat(self.name)
    }

    /// Whether this name leads to something that its directory lists under another, as it does
    /// where a file system ignores letter case.
    pub(super) fn is_another_spelling(self) -> bool {
        let is_unlisted =
            |names: Vec<Listed>| names.iter().all(|listed| *listed.name != *self.name);
        // For a while the kernel remembers another spelling of what has gone from a FUSE mount.
        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::STATX_FORCE_SYNC;
        let exists = match sys::statx(self.dir, self.name, flags, StatxFlags::TYPE) {
            Err(Errno::NOSYS) => self.stat().is_ok(),
            found => found.is_ok(),
        };
        exists && self.dir.list().is_ok_and(is_unlisted)
    }

    /// Fails unless this is still the file, link or FIFO `found`.
    pub(super) fn verify(self, found: &Item) -> io::Result<()> {
        let stat = if_exists(self.stat())?.ok_or_else(changed)?;
        // This sync may itself have changed the mode of an inode that has another name.
        let has_new_mode =
            stat.st_mode & 0o7777 != found.entry.meta.mode && inode::links(&stat) == 1;
        let same = match (&found.entry.kind, inode::kind(&stat)) {
            _ if has_new_mode && found.stamp.is_some() => false,
            (Kind::File { content, .. }, FileType::RegularFile)
                if content.size == inode::size(&stat) =>
            {
                let stamp = Stamp {
                    inode: inode::identity(&stat).1,
                    ctime: inode::ctime(&stat),
                };
                // The stamp also moves when this sync changes another name of the same inode.
                (found.stamp == Some(stamp) && found.entry.meta.mtime == inode::mtime(&stat))
                    || (digest::of_file(&self.dir.file(self.name)?, content.size)? == *content
                        && fingerprint(&self.stat()?) == fingerprint(&stat))
            }
            (Kind::Symlink { target }, FileType::Symlink) => {
                self.dir.read_link(self.name)? == *target
            }
            (Kind::Fifo, FileType::Fifo) => true,
            _ => false,
        };
        if same { Ok(()) } else { Err(changed()) }
    }

    pub(super) fn delete(self, found: &Item) -> io::Result<()> {
        if if_exists(self.stat())?.is_none() {
            Ok(())
        } else if found.entry.is_dir() {
            let is_gone = self.dir.remove_dir_if_empty(self.name)?;
            if is_gone {
                Ok(())
            } else {
                Err(io::Error::other("something in it is not synced"))
            }
        } else {
            fault::point("unlink")?;
            self.verify(found)?;
            Ok(sys::unlinkat(self.dir, self.name, AtFlags::empty())?)
        }
    }

    /// Gives `found` the name `copy` too, or failing that instead. Says whether it kept its own.
    pub(super) fn set_aside(self, found: &Item, copy: &[u8]) -> io::Result<bool> {
        self.verify(found)?;
        match self.dir.link(self.name, self.dir, copy) {
            // An interrupted sync has made it.
            Err(error) if is_errno(&error, Errno::EXIST) => {
                let unstamped = Item::unstamped(found.entry.clone());
                NameInDir { name: copy, ..self }
                    .verify(&unstamped)
                    .map(|()| true)
            }
            Err(_) => NameInDir { name: copy, ..self }
                .rename_from(self, None)
                .map(|()| false),
            Ok(()) => Ok(true),
        }
    }

    fn rename_from(self, from: NameInDir<'_>, found: Option<&Item>) -> io::Result<()> {
        fault::point("rename")?;
        let rename = |flags| sys::renameat_with(from.dir, from.name, self.dir, self.name, flags);
        if let Some(found) = found {
            self.verify(found)?;
            return Ok(rename(RenameFlags::empty())?);
        }
        match rename(RenameFlags::NOREPLACE) {
            // Not every file system has that flag.
            Err(Errno::INVAL) if !self.dir.has(self.name)? => Ok(rename(RenameFlags::empty())?),
            Err(Errno::EXIST | Errno::INVAL) if self.is_another_spelling() => {
                Err(io::Error::other(EntryError::NameClash))
            }
            Err(Errno::EXIST | Errno::INVAL) => Err(changed()),
            renamed => Ok(renamed?),
        }
    }

    /// Moves `staged`, which is `entry` and has `mode`, here in the place of `found`.
    pub(super) fn put(
        self,
        staged: NameInDir<'_>,
        entry: &Entry,
        mode: Option<u32>,
        found: Option<&Item>,
    ) -> io::Result<()> {
        self.hand_over(staged)?;
        if self.pass_on_acl(staged, entry)? {
            staged.set_mode(entry, mode)?;
        }
        match self.rename_from(staged, found) {
            // Another file system is mounted on the way.
            Err(error) if is_errno(&error, Errno::XDEV) => {
                self.put_copy(staged, entry, mode, found).inspect_err(|_| {
                    self.dir.remove(STAGING).ok();
                })
            }
            put => put,
        }
    }

    /// As `put`, by way of a copy beside this place, which nobody can open before it is final.
    fn put_copy(
        self,
        staged: NameInDir<'_>,
        entry: &Entry,
        mode: Option<u32>,
        found: Option<&Item>,
    ) -> io::Result<()> {
        let beside = NameInDir {
            name: STAGING,
            ..self
        };
        let file = beside.copy_from(staged, entry)?;
        self.hand_over(beside)?;
        self.pass_on_acl(beside, entry)?;
        beside.set_mode(entry, mode)?;
        beside.set_time(entry)?;
        if let Some(file) = file {
            Dir::sync_file(&file)?;
        }
        self.rename_from(beside, found)
    }

    /// Returns the copy if it is a file.
    fn copy_from(self, from: NameInDir<'_>, entry: &Entry) -> io::Result<Option<File>> {
        self.dir.remove(self.name)?;
        let Kind::File { content, sparse } = entry.kind else {
            make_special(self.dir, self.name, &entry.kind)?;
            return Ok(None);
        };
        let mut output = FileWriter::new(self.dir.create(self.name, 0o600)?, 0, sparse);
        output.copy(&from.dir.file(from.name)?, 0..content.size)?;
        Ok(Some(output.finish()?))
    }

    /// What root puts here belongs to the owner of what was here, or else of the directory. What
    /// another user puts here keeps the group of what was here.
    fn hand_over(self, new: NameInDir<'_>) -> io::Result<()> {
        let (uid, gid) = match if_exists(self.stat())? {
            Some(old) if nix::unistd::geteuid().is_root() => (Some(old.st_uid), old.st_gid),
            Some(old) => (None, old.st_gid),
            None if nix::unistd::geteuid().is_root() => {
                let dir = inode::stat(self.dir)?;
                (Some(dir.st_uid), dir.st_gid)
            }
            None => return Ok(()),
        };
        // A file system without owners refuses, and loses nothing by that.
        chown(Holder::Named(new.dir, new.name), uid, Some(gid)).ok();
        Ok(())
    }

    /// Gives the file `new` the ACL of the file that is here, and says whether there was one.
    /// Without it, the ACL's mask would become the rights of the whole group.
    fn pass_on_acl(self, new: NameInDir<'_>, entry: &Entry) -> io::Result<bool> {
        if entry.content().is_none() || !self.stat().is_ok_and(|old| inode::is_file(&old)) {
            return Ok(false);
        }
        let Ok(Some(acl)) = Holder::Named(self.dir, self.name).get(ACCESS_ACL) else {
            return Ok(false);
        };
        match Holder::Named(new.dir, new.name).set(ACCESS_ACL, &acl) {
            Ok(()) => Ok(true),
            // It is staged on another file system, and gets the ACL when it is copied to this one.
            Err(error) if is_unsupported(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Its mode is final already, less what filling it needs, in case the sync is interrupted.
    pub(super) fn make_dir(self, mode: Option<u32>) -> io::Result<()> {
        let mode_to_fill = mode.unwrap_or_default() | 0o700;
        if self.dir.make_dir_if_missing(self.name, mode_to_fill)? {
            NameInDir { name: b".", ..self }.hand_over(self)?;
        } else if self.is_another_spelling() {
            return Err(io::Error::other(EntryError::NameClash));
        }
        let made = self.dir.dir(self.name)?;
        if mode.is_some() {
            chmod(Holder::Open(made.as_fd()), mode_to_fill)
        } else {
            Ok(())
        }
    }

    /// Gives this place, which is `entry`, its mode, unless it can have none. Owners do not travel,
    /// so a file's setuid and setgid bits must not.
    pub(super) fn set_mode(self, entry: &Entry, mode: Option<u32>) -> io::Result<()> {
        let holder = Holder::Named(self.dir, self.name);
        match (&entry.kind, mode) {
            (Kind::Symlink { .. }, _) | (_, None) => Ok(()),
            (Kind::Dir, Some(mode)) => chmod(holder, mode),
            (_, Some(mode)) => chmod(holder, mode & 0o1777),
        }
    }

    pub(super) fn set_time(self, entry: &Entry) -> io::Result<()> {
        set_time(Holder::Named(self.dir, self.name), &entry.meta)
    }
}
