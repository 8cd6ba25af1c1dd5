//! A handle of a directory, through which the names in it are opened, made and removed.
//!
//! Every `name` here is a single component. No call follows a symlink of that name, or blocks on a
//! FIFO, so whoever can write to the directory cannot lead hbackup elsewhere or make it hang.

mod durable;
mod list;
mod sorted_names;

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, BorrowedFd};
use std::path::Path;
use std::time::Duration;

use rustix::fs::{self as sys, AtFlags, Mode, OFlags, Stat};
use rustix::io::Errno;

pub use self::list::Listed;
pub(crate) use self::sorted_names::MOST_NAMES_IN_MEMORY;
pub use self::sorted_names::SortedNames;
use crate::errno::{if_exists, is_errno};
use crate::fault;

/// The flags with which every name is opened: follow no symlink, leak to no child process, wait for
/// no FIFO's writer, and take over no terminal.
const SAFE_FLAGS: OFlags = OFlags::NOFOLLOW
    .union(OFlags::CLOEXEC)
    .union(OFlags::NONBLOCK)
    .union(OFlags::NOCTTY);

/// How often, and after what pause, a file is tried again while another process has a lease on it.
/// Together they outlast the 45 seconds after which the kernel breaks a lease by force.
const LEASE_RETRIES: usize = 1000;
const LEASE_PAUSE: Duration = Duration::from_millis(50);

/// An open directory. It stays the same directory, whatever happens to the path that led to it.
#[derive(Debug)]
pub struct Dir(File);

impl AsFd for Dir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// Getting a handle.
impl Dir {
    /// Opens a path that the user gave, which may lead through symlinks.
    pub fn open(path: &Path) -> io::Result<Dir> {
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC;
        let handle = sys::open(path, flags, Mode::empty())?;
        Ok(Dir(handle.into()))
    }

    /// As `open`, for a directory that is only passed through and need not be readable. The names
    /// in it can be used, but the handle itself cannot be flushed or locked.
    pub fn open_to_pass(path: &Path) -> io::Result<Dir> {
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC | OFlags::PATH;
        let handle = sys::open(path, flags, Mode::empty())?;
        Ok(Dir(handle.into()))
    }

    /// The handle as a file, for its locks and metadata.
    pub fn as_file(&self) -> &File {
        &self.0
    }

    /// A second descriptor for the same handle. A lock that is taken through one is held by both.
    pub fn duplicate(&self) -> io::Result<Dir> {
        self.0.try_clone().map(Dir)
    }

    /// Opens a directory in this one. It fails with `ENOTDIR` on a symlink. The name `.` gives a
    /// second handle of this directory, with locks of its own.
    pub fn dir(&self, name: &[u8]) -> io::Result<Dir> {
        self.open_at(name, OFlags::DIRECTORY, 0).map(Dir)
    }

    /// As `dir`, but listing leaves the access time alone, if this user may ask for that.
    pub(crate) fn dir_without_atime(&self, name: &[u8]) -> io::Result<Dir> {
        match self.open_at(name, OFlags::DIRECTORY | OFlags::NOATIME, 0) {
            Err(error) if is_errno(&error, Errno::PERM) => self.dir(name),
            opened => opened.map(Dir),
        }
    }

    /// As `dir`, but a directory that is missing is made first.
    pub fn ensure_dir(&self, name: &[u8], mode: u32) -> io::Result<Dir> {
        match self.dir(name) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                self.make_dir_if_missing(name, mode)?;
                self.dir(name)
            }
            opened => opened,
        }
    }
}

/// Opening files.
impl Dir {
    /// Opens for reading whatever has that name, which need not be a regular file. It fails with
    /// `ELOOP` on a symlink.
    pub fn file(&self, name: &[u8]) -> io::Result<File> {
        self.open_at(name, OFlags::RDONLY, 0)
    }

    /// As `file`, but reading leaves the access time alone. Only the file's owner and root may ask
    /// for that, so for anyone else this is the same as `file`.
    pub fn file_without_atime(&self, name: &[u8]) -> io::Result<File> {
        match self.open_at(name, OFlags::NOATIME, 0) {
            Err(error) if is_errno(&error, Errno::PERM) => self.file(name),
            opened => opened,
        }
    }

    /// Opens an existing file for reading and writing.
    pub fn file_to_change(&self, name: &[u8]) -> io::Result<File> {
        self.open_at(name, OFlags::RDWR, 0)
    }

    /// Makes a file, and opens it for reading and writing. It fails with `EEXIST` if the name is
    /// taken.
    pub fn create(&self, name: &[u8], mode: u32) -> io::Result<File> {
        fault::point("create")?;
        self.open_at(name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode)
    }

    /// Opens a file for reading and writing, and makes it if it is missing. One that exists keeps
    /// its bytes and its mode.
    pub fn open_or_create(&self, name: &[u8], mode: u32) -> io::Result<File> {
        fault::point("create")?;
        self.open_at(name, OFlags::RDWR | OFlags::CREATE, mode)
    }

    /// The first `most` bytes of a file, or all of it if it is shorter.
    pub fn read(&self, name: &[u8], most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.file(name)?.take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Opens `name` with `flags` and the safe ones. `mode` matters only if a file is made.
    ///
    /// Samba and NFS servers hold leases on files. A non-blocking open starts to break such a
    /// lease, and fails with `EAGAIN` until its holder has let go, so it is tried again.
    fn open_at(&self, name: &[u8], flags: OFlags, mode: u32) -> io::Result<File> {
        let mut retries = 0;
        loop {
            match sys::openat(self, name, flags | SAFE_FLAGS, Mode::from_raw_mode(mode)) {
                Ok(handle) => return Ok(handle.into()),
                Err(Errno::AGAIN) if retries < LEASE_RETRIES => {
                    std::thread::sleep(LEASE_PAUSE);
                    retries += 1;
                }
                Err(errno) => return Err(errno.into()),
            }
        }
    }
}

/// Looking at names.
impl Dir {
    /// The metadata of `name`. For a symlink it is that of the symlink itself.
    pub fn stat(&self, name: &[u8]) -> io::Result<Stat> {
        Ok(sys::statat(self, name, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    /// Whether anything has this name, even a symlink that leads nowhere.
    pub fn has(&self, name: &[u8]) -> io::Result<bool> {
        Ok(if_exists(self.stat(name))?.is_some())
    }

    /// The target of a symlink.
    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        let target = sys::readlinkat(self, name, Vec::new())?;
        Ok(target.into_bytes())
    }
}

/// Making and removing names. No such change is durable until the directory has been flushed.
impl Dir {
    /// Makes a directory. It fails with `EEXIST` if the name is taken.
    pub fn make_dir(&self, name: &[u8], mode: u32) -> io::Result<()> {
        fault::point("mkdir")?;
        Ok(sys::mkdirat(self, name, Mode::from_raw_mode(mode))?)
    }

    /// Makes a directory unless the name is taken, by whatever it may be. Returns whether it did.
    pub fn make_dir_if_missing(&self, name: &[u8], mode: u32) -> io::Result<bool> {
        match self.make_dir(name, mode) {
            Ok(()) => Ok(true),
            Err(error) if is_errno(&error, Errno::EXIST) => Ok(false),
            Err(error) => Err(error),
        }
    }

    /// Makes a symlink. It fails with `EEXIST` if the name is taken.
    pub fn symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        fault::point("symlink")?;
        Ok(sys::symlinkat(target, self, name)?)
    }

    /// Makes `new_name` in `to` a hard link to `name`. It fails with `EEXIST` if that is taken.
    pub fn link(&self, name: &[u8], to: &Dir, new_name: &[u8]) -> io::Result<()> {
        fault::point("link")?;
        Ok(sys::linkat(self, name, to, new_name, AtFlags::empty())?)
    }

    /// Moves `name` to `new_name` in `to`. A file of that name is replaced, in one step.
    pub fn rename(&self, name: &[u8], to: &Dir, new_name: &[u8]) -> io::Result<()> {
        fault::point("rename")?;
        Ok(sys::renameat(self, name, to, new_name)?)
    }

    /// Removes a name that is no directory. One that is already gone is no error.
    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        fault::point("unlink")?;
        match sys::unlinkat(self, name, AtFlags::empty()) {
            Ok(()) | Err(Errno::NOENT | Errno::NOTDIR) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Removes a directory if it is empty. Returns whether it is gone, which it may have been
    /// before.
    pub fn remove_dir_if_empty(&self, name: &[u8]) -> io::Result<bool> {
        fault::point("rmdir")?;
        match sys::unlinkat(self, name, AtFlags::REMOVEDIR) {
            Ok(()) | Err(Errno::NOENT) => Ok(true),
            Err(Errno::NOTEMPTY | Errno::EXIST) => Ok(false),
            Err(errno) => Err(errno.into()),
        }
    }
}
