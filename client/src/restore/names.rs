//! Puts one entry in its place in the target. A link that is there is replaced itself and never
//! followed; a directory is never removed.
//!
//! Only a name that its directory listed before the restore, in the same spelling, is ever replaced.
//! Every other is made exclusively. So where a file system takes two names for one, by whatever
//! rule, the second is refused and the first stays.

use std::io;

use hbackup_os_core::{Dir, Errno, FileType, fault, inode, is_errno};
use hbackup_proto_core::{Kind, show};
use parking_lot::RwLock;
use rustix::fs::{Mode, RenameFlags, makedev, mknodat, renameat_with};
use serde::{Deserialize, Serialize};

pub(crate) const CLASH: &str = "this file system takes it for another name in the same folder, \
    as when they differ only in letter case; that one is left alone";

/// Shared while a name is made exclusively, and exclusive while one is tested and then taken.
static NAMING: RwLock<()> = RwLock::new(());

/// What may become of something that already has an entry's name.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) enum ExistingName {
    /// The directory listed no such name.
    Unlisted,
    Keep,
    Replace,
}

/// Says what the errors of making a name in an open directory mean.
pub(super) fn explain(error: io::Error, occupant: ExistingName) -> io::Error {
    match Errno::from_io_error(&error) {
        Some(Errno::EXIST) if occupant == ExistingName::Unlisted => io::Error::other(CLASH),
        Some(Errno::NOENT | Errno::INVAL | Errno::ILSEQ) => io::Error::other(format!(
            "{}; the file system may not allow this name",
            show::cause(&error)
        )),
        _ => error,
    }
}

/// Has `make` create `name`; if the occupant goes, in its place, in one step.
pub(super) fn put(
    dir: &Dir,
    name: &[u8],
    occupant: ExistingName,
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    let _naming = NAMING.read();
    let made = match make(name) {
        Err(error) if occupant == ExistingName::Replace && is_errno(&error, Errno::EXIST) => {
            dir.replace(name, make)
        }
        made => made,
    };
    made.map_err(|error| explain(error, occupant))
}

/// Makes a symlink, a FIFO or a device.
pub(crate) fn make_special(dir: &Dir, name: &[u8], kind: &Kind) -> io::Result<()> {
    let (kind, device) = match *kind {
        Kind::Symlink { ref target } => return dir.symlink(name, target),
        Kind::Char { major, minor } => (FileType::CharacterDevice, makedev(major, minor)),
        Kind::Block { major, minor } => (FileType::BlockDevice, makedev(major, minor)),
        _ => (FileType::Fifo, 0),
    };
    let is_empty_file = |stat| inode::is_file(&stat) && inode::size(&stat) == 0;
    match mknodat(dir, name, kind, Mode::from_raw_mode(0o600), device) {
        // exfat-fuse makes a plain file instead, which the kernel reports as an I/O error.
        Err(Errno::IO) if dir.stat(name).is_ok_and(is_empty_file) => {
            dir.remove(name)?;
            Err(Errno::NOTSUP.into())
        }
        made => Ok(made?),
    }
}

/// Gives the finished file `temporary` its name.
pub(super) fn name_file(
    dir: &Dir,
    temporary: &[u8],
    name: &[u8],
    occupant: ExistingName,
) -> io::Result<()> {
    let named = match occupant {
        ExistingName::Replace => dir.rename(temporary, dir, name),
        ExistingName::Keep | ExistingName::Unlisted => rename_if_free(dir, temporary, name),
    };
    named.map_err(|error| explain(error, occupant))
}

fn rename_if_free(dir: &Dir, old: &[u8], new: &[u8]) -> io::Result<()> {
    fault::point("rename")?;
    match renameat_with(dir, old, dir, new, RenameFlags::NOREPLACE) {
        // Not every file system has that flag.
        Err(Errno::INVAL | Errno::NOSYS) => {}
        renamed => return Ok(renamed?),
    }
    let _naming = NAMING.write();
    if dir.has(new)? {
        return Err(Errno::EXIST.into());
    }
    dir.rename(old, dir, new)
}

/// Makes a directory that only its owner can enter until its mode is set. Says whether it did; if
/// not, the directory was there already.
pub(super) fn make_dir(
    dir: &Dir,
    name: &[u8],
    mode: u32,
    occupant: ExistingName,
) -> io::Result<bool> {
    if name == b"." {
        return Ok(false);
    }
    let _naming = NAMING.read();
    match dir.make_dir(name, mode) {
        Err(error) if occupant != ExistingName::Unlisted && is_errno(&error, Errno::EXIST) => {}
        made => {
            return made
                .map(|()| true)
                .map_err(|error| explain(error, occupant));
        }
    }
    if inode::kind(&dir.stat(name)?).is_dir() {
        return Ok(false);
    }
    if occupant == ExistingName::Keep {
        return Err(io::Error::other(
            "a file or a symlink is in its place, and stays; move that away to restore what \
             belongs below it",
        ));
    }
    dir.remove(name)?;
    dir.make_dir(name, mode)?;
    Ok(true)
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
        assert!(name_file(&dir, b"new", b"old", ExistingName::Unlisted).is_err());
        assert_eq!(dir.read(b"old", 9).unwrap(), b"old");
        name_file(&dir, b"new", b"old", ExistingName::Replace).unwrap();
        assert_eq!(dir.read(b"old", 9).unwrap(), b"new");
    }
}
