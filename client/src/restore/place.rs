//! Puts one entry in its place in the target. A link that is there is replaced itself and never
//! followed; a directory is never removed.

use std::io;

use hbackup_os::xattr::Holder;
use hbackup_os::{Dir, Errno, FileType, is_errno, node};
use hbackup_proto::Kind;
use rustix::fs::{Mode, makedev, mknodat};

use super::metadata::{ACLS, chmod};

/// Has `make` create `name`; with `overwrite`, in place of what is there, in one step.
pub(super) fn put(
    dir: &Dir,
    name: &[u8],
    overwrite: bool,
    mut make: impl FnMut(&[u8]) -> io::Result<()>,
) -> io::Result<()> {
    match make(name) {
        Err(error) if overwrite && is_errno(&error, Errno::EXIST) => dir.replace(name, make),
        made => made,
    }
}

/// Makes a symlink, a FIFO or a device.
pub(crate) fn make_special(dir: &Dir, name: &[u8], kind: &Kind) -> io::Result<()> {
    let (kind, device) = match *kind {
        Kind::Symlink { ref target } => return dir.symlink(name, target),
        Kind::Char { major, minor } => (FileType::CharacterDevice, makedev(major, minor)),
        Kind::Block { major, minor } => (FileType::BlockDevice, makedev(major, minor)),
        _ => (FileType::Fifo, 0),
    };
    Ok(mknodat(dir, name, kind, Mode::from_raw_mode(0o600), device)?)
}

/// Gives the finished file `temporary` its name.
pub(super) fn name_file(
    dir: &Dir,
    temporary: &[u8],
    name: &[u8],
    overwrite: bool,
) -> io::Result<()> {
    // Where a file system folds case, another file of this restore may have the name.
    if !overwrite && dir.has(name)? {
        return Err(Errno::EXIST.into());
    }
    dir.rename(temporary, dir, name)
}

pub(super) enum Made {
    Anew,
    Before,
}

/// Makes a directory that only its owner can enter until its mode is set, or readies the one there.
pub(super) fn make_dir(dir: &Dir, name: &[u8], overwrite: bool) -> io::Result<Made> {
    if name != b"." && dir.make_dir_if_missing(name, 0o700)? {
        return Ok(Made::Anew);
    }
    let stat = dir.stat(name)?;
    if !node::kind(&stat).is_dir() {
        return if overwrite {
            dir.remove(name).and_then(|()| dir.make_dir(name, 0o700)).map(|()| Made::Anew)
        } else {
            Err(Errno::EXIST.into())
        };
    }
    // If it is somebody else's, what cannot be done in it is named when that is tried.
    if stat.st_mode & 0o700 != 0o700 {
        chmod(Holder::Named(dir, name), stat.st_mode & 0o7777 | 0o700).ok();
    }
    // Its own ACLs come at the end, and what is made in it until then must inherit none.
    let opened = dir.dir(name)?;
    ACLS.iter().for_each(|acl| drop(Holder::Open(std::os::fd::AsFd::as_fd(&opened)).remove(acl)));
    if overwrite {
        clear_leftovers(&opened);
    }
    Ok(Made::Before)
}

/// Removes the half-written files of a restore that was interrupted. One that stays harms nothing.
fn clear_leftovers(dir: &Dir) {
    let names = dir.list().unwrap_or_default().into_iter().map(|listed| listed.name);
    names.filter(|name| Dir::is_temporary_name(name)).for_each(|name| drop(dir.remove(&name)));
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_large_file_replaces_another_only_when_asked() {
        let top = tempfile::tempdir().unwrap();
        let dir = Dir::open(top.path()).unwrap();
        ["new", "old"].iter().for_each(|name| std::fs::write(top.path().join(name), name).unwrap());
        assert!(name_file(&dir, b"new", b"old", false).is_err());
        assert_eq!(dir.read(b"old", 9).unwrap(), b"old");
        name_file(&dir, b"new", b"old", true).unwrap();
        assert_eq!(dir.read(b"old", 9).unwrap(), b"new");
    }
}
