//! Changes one name in the folder, and only while it still is what the scan found.
//!
//! Only what the scan found has been saved in the store, and the user may be at work in the folder.
//! No system call can check and replace in one step. So the check comes directly before the one
//! call that makes the change, and after any fault point, to keep the gap as short as it can be.

use std::fs::{File, Permissions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::PermissionsExt;

use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{
    Cursor, Dir, Errno, FileType, FileWriter, Stat, digest, fault, if_exists, inode, is_errno,
};
use hbackup_proto_core::{Content, Entry, Kind, RelPath};
use rustix::fs::{self as sys, AtFlags, RenameFlags, StatxFlags};

use super::change_error::ChangeError;
use super::folder::STAGING;
use crate::cache::{ListingItem, Stamp};
use crate::restore::{
    ACCESS_ACL, OWNER_RIGHTS, PRIVATE_FILE, chmod, chown, is_unsupported, make_special, mode_of,
    set_time,
};

/// The bit of a mode that lets the owner write.
const OWNER_WRITE: u32 = 0o200;
/// All bits of a mode but setuid and setgid.
const WITHOUT_SETID: u32 = 0o1777;

/// A name in an open directory. There need not be anything of that name.
#[derive(Clone, Copy)]
pub(super) struct NameInDir<'a> {
    pub(super) dir: &'a Dir,
    name: &'a [u8],
}

/// How a version has got the name of its conflict copy.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum SetAside {
    /// It has its old name as well.
    Linked,
    /// Its old name is free.
    Renamed,
}

/// Runs `change`. If that is refused because `dir` is read-only, it makes `dir` writable, runs
/// `change` again, and puts the mode back.
pub(super) fn with_write_access(
    dir: &Dir,
    change: impl Fn() -> Result<(), ChangeError>,
) -> Result<(), ChangeError> {
    let refusal = match change() {
        Err(error) if error.is_errno(Errno::ACCESS) => error,
        result => return result,
    };
    let set_mode = |mode| dir.as_file().set_permissions(Permissions::from_mode(mode));
    let mode = mode_of(&inode::stat(dir)?);
    if mode & OWNER_WRITE != 0 || set_mode(mode | OWNER_WRITE).is_err() {
        return Err(refusal);
    }
    let result = change();
    set_mode(mode)?;
    result
}

impl<'a> NameInDir<'a> {
    /// Opens the directory that `path` is in.
    pub(super) fn locate(cursor: &'a mut Cursor, path: &'a RelPath) -> io::Result<NameInDir<'a>> {
        let (dir, name) = cursor.locate(path)?;
        Ok(NameInDir { dir, name })
    }

    /// Another name in the same directory.
    fn sibling(self, name: &'a [u8]) -> NameInDir<'a> {
        NameInDir { name, ..self }
    }

    fn holder(self) -> Holder<'a> {
        Holder::Named(self.dir, self.name)
    }

    pub(super) fn stat(self) -> io::Result<Stat> {
        self.dir.stat(self.name)
    }

    /// Whether this name leads to something that its directory lists under another, as it does
    /// where a file system ignores letter case.
    pub(super) fn is_another_spelling(self) -> bool {
        // For a while the kernel remembers another spelling of what has gone from a FUSE mount.
        let flags = AtFlags::SYMLINK_NOFOLLOW | AtFlags::STATX_FORCE_SYNC;
        let exists = match sys::statx(self.dir, self.name, flags, StatxFlags::TYPE) {
            Err(Errno::NOSYS) => self.stat().is_ok(),
            found => found.is_ok(),
        };
        exists && matches!(self.dir.has_any(|name| name == self.name), Ok(false))
    }

    /// Fails unless this is still the file, symlink or FIFO `found`. If that has no stamp, only its
    /// content is compared.
    pub(super) fn verify(self, found: &ListingItem) -> Result<(), ChangeError> {
        let Some(stat) = if_exists(self.stat())? else {
            return Err(ChangeError::ChangedSinceScan);
        };
        // If the inode has other names, this sync may itself have changed its mode by one of them.
        let has_new_mode = mode_of(&stat) != found.entry.meta.mode && inode::links(&stat) == 1;
        if has_new_mode && found.stamp.is_some() {
            return Err(ChangeError::ChangedSinceScan);
        }
        let file_type = inode::kind(&stat);
        let is_the_same = match &found.entry.kind {
            Kind::File { content, .. } if file_type == FileType::RegularFile => {
                self.has_content(content, found, &stat)?
            }
            Kind::Symlink { target } if file_type == FileType::Symlink => {
                self.dir.read_link(self.name)? == *target
            }
            Kind::Fifo => file_type == FileType::Fifo,
            _ => false,
        };
        if !is_the_same {
            return Err(ChangeError::ChangedSinceScan);
        }
        Ok(())
    }

    /// Whether this file, which has `stat`, still has the `content` that it had when it was
    /// `found`.
    fn has_content(self, content: &Content, found: &ListingItem, stat: &Stat) -> io::Result<bool> {
        if content.size != inode::size(stat) {
            return Ok(false);
        }
        let inode_number = inode::number(stat);
        let stamp = Stamp {
            inode: inode_number,
            ctime: inode::ctime(stat),
        };
        if found.stamp == Some(stamp) && found.entry.meta.mtime == inode::mtime(stat) {
            return Ok(true);
        }
        // Another stamp proves nothing, since it also moves when this sync changes another name of
        // the same inode. So the file is read, and must not change meanwhile.
        if digest::of_file(&self.dir.file(self.name)?, content.size)? != *content {
            return Ok(false);
        }
        Ok(is_untouched(stat, &self.stat()?))
    }

    /// Deletes `found`. It is no error if that has gone already. A directory must be empty.
    pub(super) fn delete(self, found: &ListingItem) -> Result<(), ChangeError> {
        if if_exists(self.stat())?.is_none() {
            return Ok(());
        }
        if found.entry.is_dir() {
            if !self.dir.remove_dir_if_empty(self.name)? {
                return Err(ChangeError::DirectoryNotEmpty);
            }
            return Ok(());
        }
        fault::point("unlink")?;
        self.verify(found)?;
        sys::unlinkat(self.dir, self.name, AtFlags::empty())?;
        Ok(())
    }

    /// Gives `found` the name `copy_name` too, so that its own name never leads nowhere. Where
    /// there are no hard links, it is renamed instead. Nothing else that has `copy_name` is
    /// replaced.
    pub(super) fn set_aside(
        self,
        found: &ListingItem,
        copy_name: &'a [u8],
    ) -> Result<SetAside, ChangeError> {
        let copy = self.sibling(copy_name);
        self.verify(found)?;
        match self.dir.link(self.name, copy.dir, copy.name) {
            Ok(()) => Ok(SetAside::Linked),
            // An interrupted sync may have made it.
            Err(error) if is_errno(&error, Errno::EXIST) => {
                copy.verify(&ListingItem::unstamped(found.entry.clone()))?;
                Ok(SetAside::Linked)
            }
            Err(_) => {
                copy.rename_from(self, None)?;
                Ok(SetAside::Renamed)
            }
        }
    }

    /// Moves `staged`, which is `entry` and has `mode`, to this name. It replaces `found` in one
    /// step, or if that is `None`, the name must be free.
    pub(super) fn put(
        self,
        staged: NameInDir<'_>,
        entry: &Entry,
        mode: Option<u32>,
        found: Option<&ListingItem>,
    ) -> Result<(), ChangeError> {
        self.pass_on_owner(staged)?;
        // An ACL brings a mode with it.
        if self.pass_on_acl(staged, entry)? {
            staged.set_mode(entry, mode)?;
        }
        match self.rename_from(staged, found) {
            // Another file system is mounted on the way.
            Err(error) if error.is_errno(Errno::XDEV) => {}
            result => return result,
        }
        if let Err(error) = self.put_by_copy(staged, entry, mode, found) {
            self.dir.remove(STAGING).ok();
            return Err(error);
        }
        Ok(())
    }

    /// As `put`, by way of a copy beside this name. Nobody else can open the copy before it has its
    /// final owner and mode, and it is durable before it is renamed.
    fn put_by_copy(
        self,
        staged: NameInDir<'_>,
        entry: &Entry,
        mode: Option<u32>,
        found: Option<&ListingItem>,
    ) -> Result<(), ChangeError> {
        let copy = self.sibling(STAGING);
        let file = copy.copy_from(staged, entry)?;
        self.pass_on_owner(copy)?;
        self.pass_on_acl(copy, entry)?;
        copy.set_mode(entry, mode)?;
        copy.set_time(entry)?;
        if let Some(file) = file {
            Dir::sync_file(&file)?;
        }
        self.rename_from(copy, found)
    }

    /// Makes a copy of `source`, which is `entry`, in the place of any leftover of this name.
    /// Returns the open copy if it is a file.
    fn copy_from(self, source: NameInDir<'_>, entry: &Entry) -> io::Result<Option<File>> {
        self.dir.remove(self.name)?;
        let Kind::File { content, sparse } = entry.kind else {
            make_special(self.dir, self.name, &entry.kind)?;
            return Ok(None);
        };
        let file = self.dir.create(self.name, PRIVATE_FILE)?;
        let mut output = if sparse {
            FileWriter::sparse(file)
        } else {
            FileWriter::dense(file)
        };
        output.copy(&source.dir.file(source.name)?, 0..content.size)?;
        Ok(Some(output.finish()?))
    }

    /// Renames `source` to this name. That must still be `found`, or if that is `None`, be free.
    fn rename_from(
        self,
        source: NameInDir<'_>,
        found: Option<&ListingItem>,
    ) -> Result<(), ChangeError> {
        fault::point("rename")?;
        let rename =
            |flags| sys::renameat_with(source.dir, source.name, self.dir, self.name, flags);
        if let Some(found) = found {
            self.verify(found)?;
            return Ok(rename(RenameFlags::empty())?);
        }
        match rename(RenameFlags::NOREPLACE) {
            Ok(()) => Ok(()),
            // Not every file system has that flag.
            Err(Errno::INVAL) if !self.dir.has(self.name)? => Ok(rename(RenameFlags::empty())?),
            Err(Errno::EXIST | Errno::INVAL) if self.is_another_spelling() => {
                Err(ChangeError::NameClash)
            }
            Err(Errno::EXIST | Errno::INVAL) => Err(ChangeError::ChangedSinceScan),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Gives `new` the owner that it is to have under this name. What root puts here belongs to the
    /// owner of what was here, or else of the directory. What another user puts here keeps the
    /// group of what was here.
    fn pass_on_owner(self, new: NameInDir<'_>) -> io::Result<()> {
        let old = if_exists(self.stat())?;
        let is_root = nix::unistd::geteuid().is_root();
        let model = match old {
            Some(old) => old,
            None if is_root => inode::stat(self.dir)?,
            None => return Ok(()),
        };
        let uid = if is_root { Some(model.st_uid) } else { None };
        // A file system without owners refuses, and loses nothing by that.
        chown(new.holder(), uid, Some(model.st_gid)).ok();
        Ok(())
    }

    /// Gives the file `new` the ACL of the file that is here, and says whether there was one.
    /// Without it, the ACL's mask would become the rights of the whole group.
    fn pass_on_acl(self, new: NameInDir<'_>, entry: &Entry) -> io::Result<bool> {
        if entry.content().is_none() || !self.stat().is_ok_and(|old| inode::is_file(&old)) {
            return Ok(false);
        }
        let Ok(Some(acl)) = self.holder().get(ACCESS_ACL) else {
            return Ok(false);
        };
        match new.holder().set(ACCESS_ACL, &acl) {
            Ok(()) => Ok(true),
            // It is staged on another file system, and gets the ACL when it is copied to this one.
            Err(error) if is_unsupported(&error) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Makes a directory, unless there is one. In case the sync is interrupted, it gets its final
    /// `mode` at once, apart from the rights that its owner needs to fill it.
    pub(super) fn make_dir(self, mode: Option<u32>) -> Result<(), ChangeError> {
        let mode_to_fill = mode.unwrap_or_default() | OWNER_RIGHTS;
        if self.dir.make_dir_if_missing(self.name, mode_to_fill)? {
            let parent = self.sibling(b".");
            parent.pass_on_owner(self)?;
        } else if self.is_another_spelling() {
            return Err(ChangeError::NameClash);
        }
        let made = self.dir.dir(self.name)?;
        if mode.is_some() {
            chmod(Holder::Open(made.as_fd()), mode_to_fill)?;
        }
        Ok(())
    }

    /// Gives this name, which is `entry`, its mode, unless it can have none.
    pub(super) fn set_mode(self, entry: &Entry, mode: Option<u32>) -> io::Result<()> {
        let Some(mode) = mode else {
            return Ok(());
        };
        match entry.kind {
            Kind::Symlink { .. } => Ok(()),
            Kind::Dir => chmod(self.holder(), mode),
            // Owners do not travel, so a file's setuid and setgid bits must not.
            _ => chmod(self.holder(), mode & WITHOUT_SETID),
        }
    }

    pub(super) fn set_time(self, entry: &Entry) -> io::Result<()> {
        set_time(self.holder(), &entry.meta)
    }
}

/// Whether two looks at a name have seen the same file, with no change in between.
fn is_untouched(before: &Stat, after: &Stat) -> bool {
    inode::identity(before) == inode::identity(after)
        && inode::size(before) == inode::size(after)
        && inode::mtime(before) == inode::mtime(after)
        && inode::ctime(before) == inode::ctime(after)
}
