//! Changes one name in the folder, and only while it still is what the scan found. That check comes
//! directly before the one system call that makes the change, and after any fault point.

use std::fs::Permissions;
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;

use hbackup_os::xattr::Holder;
use hbackup_os::{Dir, Errno, FileType, Output, Stat, absent, digest, fault, is_errno, node};
use hbackup_proto::{Entry, Kind};
use rustix::fs::{self as sys, AtFlags, RenameFlags};

use super::receive::STAGING;
use crate::cache::{Item, Stamp};
use crate::restore::{chmod, chown, make_special, set_time};

/// A name in a directory.
#[derive(Clone, Copy)]
pub(super) struct Place<'a> {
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
            let mode = node::stat(dir)?.st_mode & 0o7777;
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
    (node::identity(stat), node::size(stat), node::mtime(stat), node::ctime(stat))
}

impl Place<'_> {
    pub(super) fn stat(self) -> io::Result<Stat> {
        self.dir.stat(self.name)
    }

    /// Fails unless this is still the file, link or FIFO `found`.
    pub(super) fn verify(self, found: &Item) -> io::Result<()> {
        let stat = absent(self.stat())?.ok_or_else(changed)?;
        let same = match (&found.entry.kind, node::kind(&stat)) {
            (Kind::File { content, .. }, FileType::RegularFile)
                if content.size == node::size(&stat) =>
            {
                let stamp = Stamp { inode: node::identity(&stat).1, ctime: node::ctime(&stat) };
                // The stamp also moves when this sync changes another name of the same inode.
                (found.stamp == Some(stamp) && found.entry.meta.mtime == node::mtime(&stat))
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
        if absent(self.stat())?.is_none() {
            Ok(())
        } else if found.entry.is_dir() {
            let is_gone = self.dir.remove_dir_if_empty(self.name)?;
            if is_gone { Ok(()) } else { Err(io::Error::other("something in it is not synced")) }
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
                Place { name: copy, ..self }.verify(&unstamped).map(|()| true)
            }
            Err(_) => Place { name: copy, ..self }.rename_from(self, None).map(|()| false),
            Ok(()) => Ok(true),
        }
    }

    fn rename_from(self, from: Place<'_>, found: Option<&Item>) -> io::Result<()> {
        fault::point("rename")?;
        let rename = |flags| sys::renameat_with(from.dir, from.name, self.dir, self.name, flags);
        if let Some(found) = found {
            self.verify(found)?;
            return Ok(rename(RenameFlags::empty())?);
        }
        match rename(RenameFlags::NOREPLACE) {
            // Not every file system has that flag.
            Err(Errno::INVAL) if !self.dir.has(self.name)? => Ok(rename(RenameFlags::empty())?),
            Err(Errno::EXIST | Errno::INVAL) => Err(changed()),
            renamed => Ok(renamed?),
        }
    }

    /// Moves `staged`, which is `entry`, here in the place of `found`.
    pub(super) fn put(
        self,
        staged: Place<'_>,
        entry: &Entry,
        found: Option<&Item>,
    ) -> io::Result<()> {
        self.hand_over(staged)?;
        match self.rename_from(staged, found) {
            // Another file system is mounted on the way.
            Err(error) if is_errno(&error, Errno::XDEV) => {
                let beside = Place { name: STAGING, ..self };
                let put =
                    beside.copy_from(staged, entry).and_then(|()| self.put(beside, entry, found));
                put.inspect_err(|_| drop(self.dir.remove(STAGING)))
            }
            put => put,
        }
    }

    fn copy_from(self, from: Place<'_>, entry: &Entry) -> io::Result<()> {
        self.dir.remove(self.name)?;
        let file = match entry.kind {
            Kind::File { content, sparse } => {
                let mut output = Output::new(self.dir.create(self.name, 0o600)?, 0, sparse);
                output.copy(&from.dir.file(from.name)?, 0..content.size)?;
                Some(output.finish()?)
            }
            ref kind => make_special(self.dir, self.name, kind).map(|()| None)?,
        };
        if !matches!(entry.kind, Kind::Symlink { .. }) {
            self.set_mode(entry)?;
        }
        set_time(Holder::Named(self.dir, self.name), &entry.meta)?;
        file.as_ref().map_or(Ok(()), Dir::sync_file)
    }

    /// What root puts here belongs to the owner of what was here, or else of the directory.
    fn hand_over(self, new: Place<'_>) -> io::Result<()> {
        if nix::unistd::geteuid().is_root() {
            let like = absent(self.stat())?.map_or_else(|| node::stat(self.dir), Ok)?;
            // A file system without owners refuses, and loses nothing by that.
            chown(Holder::Named(new.dir, new.name), Some(like.st_uid), Some(like.st_gid)).ok();
        }
        Ok(())
    }

    /// Its mode is final already, less what filling it needs, in case the sync is interrupted.
    pub(super) fn make_dir(self, entry: &Entry) -> io::Result<()> {
        let mode = entry.meta.mode | 0o700;
        if self.dir.make_dir_if_missing(self.name, mode)? {
            Place { name: b".", ..self }.hand_over(self)?;
        }
        chmod(Holder::Open(self.dir.dir(self.name)?.as_fd()), mode)
    }

    /// Owners do not travel, so a file's setuid and setgid bits must not.
    pub(super) fn set_mode(self, entry: &Entry) -> io::Result<()> {
        let mask = if entry.is_dir() { 0o7777 } else { 0o1777 };
        chmod(Holder::Named(self.dir, self.name), entry.meta.mode & mask)
    }

    pub(super) fn set_time(self, entry: &Entry) -> io::Result<()> {
        set_time(Holder::Named(self.dir, self.name), &entry.meta)
    }
}
