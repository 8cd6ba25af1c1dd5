//! Gives one entry its name in the target. A symlink that is there is replaced itself and never
//! followed, and a directory is never removed.
//!
//! Only a name that its directory listed before the restore, in the same spelling, is ever
//! replaced. Every other is made in a way that fails if it exists. So where a file system takes two
//! names for one, by whatever rule, the second is refused and the first stays.

use std::io;

use hbackup_os_core::{Dir, Errno, FileType, fault, inode, is_errno};
use hbackup_proto_core::Kind;
use parking_lot::RwLock;
use rustix::fs::{Mode, RenameFlags, makedev, mknodat, renameat_with};
use serde::{Deserialize, Serialize};

use super::access::PRIVATE_FILE;
use super::entry_error::EntryError;

/// Some file systems cannot rename without replacing. There a name is first tested and then taken,
/// and no other thread may make a name in between. So that holds this lock for writing, and all
/// other making of names holds it for reading.
static NAMING: RwLock<()> = RwLock::new(());

/// What becomes of something that already has an entry's name.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum ExistingName {
    /// The directory listed no such name. Whatever answers to it is another entry, and is kept.
    Unlisted,
    Keep,
    Replace,
}

/// Has `make` create `name` in `dir`. `make` must fail with `EEXIST` if its name is taken. To
/// replace what is there, it is called again with a temporary name, which is then renamed in one
/// step.
pub(super) fn create(
    dir: &Dir,
    name: &[u8],
    existing: ExistingName,
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let _naming = NAMING.read();
    let made = match make(name) {
        Err(error) if existing == ExistingName::Replace && is_errno(&error, Errno::EXIST) => {
            dir.replace(name, make)
        }
        made => made,
    };
    made.map_err(|error| explain(error, existing))
}

/// Gives the finished file `temporary` in `dir` its `name`.
pub(super) fn rename_into_place(
    dir: &Dir,
    temporary: &[u8],
    name: &[u8],
    existing: ExistingName,
) -> io::Result<()> {
    let renamed = match existing {
        ExistingName::Replace => dir.rename(temporary, dir, name),
        ExistingName::Keep | ExistingName::Unlisted => rename_if_free(dir, temporary, name),
    };
    renamed.map_err(|error| explain(error, existing))
}

/// Fails with `EEXIST` if `new` is taken.
fn rename_if_free(dir: &Dir, old: &[u8], new: &[u8]) -> io::Result<()> {
    fault::point("rename")?;
    match renameat_with(dir, old, dir, new, RenameFlags::NOREPLACE) {
        Ok(()) => return Ok(()),
        // Not every file system has that flag.
        Err(Errno::INVAL | Errno::NOSYS) => {}
        Err(errno) => return Err(errno.into()),
    }
    let _naming = NAMING.write();
    if dir.has(new)? {
        return Err(Errno::EXIST.into());
    }
    dir.rename(old, dir, new)
}

/// Makes the directory `name` with `mode`. Returns true if it is new, and false if a directory was
/// there already. A file or a symlink in its place is removed only if `existing` allows that.
pub(super) fn make_dir(
    dir: &Dir,
    name: &[u8],
    mode: u32,
    existing: ExistingName,
) -> io::Result<bool> {
    // That is the name of the backup's top, if DEST is a directory.
    if name == b"." {
        return Ok(false);
    }
    let _naming = NAMING.read();
    match dir.make_dir(name, mode) {
        Ok(()) => return Ok(true),
        Err(error) if existing != ExistingName::Unlisted && is_errno(&error, Errno::EXIST) => {}
        Err(error) => return Err(explain(error, existing)),
    }
    if inode::kind(&dir.stat(name)?).is_dir() {
        return Ok(false);
    }
    if existing == ExistingName::Keep {
        return Err(EntryError::FileInTheWay.into());
    }
    dir.remove(name)?;
    dir.make_dir(name, mode)?;
    Ok(true)
}

/// Makes a symlink, a FIFO or a device. Fails with `EEXIST` if `name` is taken.
pub(crate) fn make_special(dir: &Dir, name: &[u8], kind: &Kind) -> io::Result<()> {
    let (file_type, device) = match *kind {
        Kind::Symlink { ref target } => return dir.symlink(name, target),
        Kind::Char { major, minor } => (FileType::CharacterDevice, makedev(major, minor)),
        Kind::Block { major, minor } => (FileType::BlockDevice, makedev(major, minor)),
        _ => (FileType::Fifo, 0),
    };
    let mode = Mode::from_raw_mode(PRIVATE_FILE);
    let is_empty_file = |stat| inode::is_file(&stat) && inode::size(&stat) == 0;
    match mknodat(dir, name, file_type, mode, device) {
        Ok(()) => Ok(()),
        // exfat-fuse makes a plain file instead, which the kernel reports as an I/O error.
        Err(Errno::IO) if dir.stat(name).is_ok_and(is_empty_file) => {
            dir.remove(name)?;
            Err(Errno::NOTSUP.into())
        }
        Err(errno) => Err(errno.into()),
    }
}

/// Says what an error from making a name means. The directory is open, so even "no such file or
/// directory" can only be about the name itself.
fn explain(error: io::Error, existing: ExistingName) -> io::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::EXIST) if existing == ExistingName::Unlisted => EntryError::NameClash.into(),
        Some(Errno::NOENT | Errno::INVAL | Errno::ILSEQ) => EntryError::NameRefused(error).into(),
        _ => error,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_file_replaces_another_only_when_asked() {
        let top = tempfile::tempdir().unwrap();
        let dir = Dir::open(top.path()).unwrap();
        for name in ["new", "old"] {
            std::fs::write(top.path().join(name), name).unwrap();
        }
        assert!(rename_into_place(&dir, b"new", b"old", ExistingName::Unlisted).is_err());
        assert_eq!(dir.read(b"old", 9).unwrap(), b"old");
        rename_into_place(&dir, b"new", b"old", ExistingName::Replace).unwrap();
        assert_eq!(dir.read(b"old", 9).unwrap(), b"new");
    }
}
