//! A directory handle. No call here follows a symlink in the name that it is given, or blocks on a
//! FIFO.

use std::fs::File;
use std::io::{self, Read, Write};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;

use rustix::fs::{self as sys, AtFlags, FileType, Mode, OFlags, RawDir, Stat};
use rustix::io::Errno;

use crate::{fault, if_exists, is_errno};

const SAFE: OFlags = OFlags::NOFOLLOW
    .union(OFlags::CLOEXEC)
    .union(OFlags::NONBLOCK)
    .union(OFlags::NOCTTY);

#[derive(Debug)]
pub struct Dir(File);

/// A name in a directory.
#[derive(Debug)]
pub struct Listed {
    pub name: Box<[u8]>,
    pub kind: FileType,
    pub(crate) inode: u64,
}

impl AsFd for Dir {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

impl Dir {
    /// Opens a path that the user gave, which may lead through symlinks.
    pub fn open(path: &Path) -> io::Result<Dir> {
        Ok(Dir(sys::open(
            path,
            OFlags::DIRECTORY | OFlags::CLOEXEC,
            Mode::empty(),
        )?
        .into()))
    }

    /// As `open`, for a directory that is only passed through and need not be readable.
    pub fn open_to_pass(path: &Path) -> io::Result<Dir> {
        let flags = OFlags::DIRECTORY | OFlags::CLOEXEC | OFlags::PATH;
        Ok(Dir(sys::open(path, flags, Mode::empty())?.into()))
    }

    /// The handle as a file, for its locks and metadata.
    pub fn as_file(&self) -> &File {
        &self.0
    }

    /// The same handle again.
    pub fn duplicate(&self) -> io::Result<Dir> {
        self.0.try_clone().map(Dir)
    }

    fn open_at(&self, name: &[u8], flags: OFlags, mode: u32) -> io::Result<OwnedFd> {
        let open = || sys::openat(self, name, flags | SAFE, Mode::from_raw_mode(mode));
        // Samba and NFS servers hold leases. A non-blocking open starts to break one, and fails
        // until its holder has let go, which the kernel forces after 45 seconds.
        for _ in 0..1000 {
            match open() {
                Err(Errno::AGAIN) => std::thread::sleep(std::time::Duration::from_millis(50)),
                opened => return Ok(opened?),
            }
        }
        Ok(open()?)
    }

    /// Fails with `ENOTDIR` on a symlink. `.` gives a second handle, with locks of its own.
    pub fn dir(&self, name: &[u8]) -> io::Result<Dir> {
        Ok(Dir(self.open_at(name, OFlags::DIRECTORY, 0)?.into()))
    }

    /// Opens a directory, making it first if it is missing.
    pub fn ensure_dir(&self, name: &[u8], mode: u32) -> io::Result<Dir> {
        match self.dir(name) {
            Err(error) if is_errno(&error, Errno::NOENT) => {
                self.make_dir_if_missing(name, mode)?;
                self.dir(name)
            }
            other => other,
        }
    }

    pub fn make_dir(&self, name: &[u8], mode: u32) -> io::Result<()> {
        fault::point("mkdir")?;
        Ok(sys::mkdirat(self, name, Mode::from_raw_mode(mode))?)
    }

    /// Whether it made one.
    pub fn make_dir_if_missing(&self, name: &[u8], mode: u32) -> io::Result<bool> {
        match self.make_dir(name, mode) {
            Err(error) if is_errno(&error, Errno::EXIST) => Ok(false),
            other => other.map(|()| true),
        }
    }

    /// Opens for reading whatever has that name; fails with `ELOOP` on a symlink.
    pub fn file(&self, name: &[u8]) -> io::Result<File> {
        Ok(self.open_at(name, OFlags::RDONLY, 0)?.into())
    }

    /// As `file`, leaving the access time alone where the caller may.
    pub fn file_without_atime(&self, name: &[u8]) -> io::Result<File> {
        match self.open_at(name, OFlags::NOATIME, 0) {
            Err(error) if is_errno(&error, Errno::PERM) => self.file(name),
            other => Ok(other?.into()),
        }
    }

    /// Opens an existing file for reading and writing.
    pub fn file_to_change(&self, name: &[u8]) -> io::Result<File> {
        Ok(self.open_at(name, OFlags::RDWR, 0)?.into())
    }

    /// Makes a file that must not exist yet.
    pub fn create(&self, name: &[u8], mode: u32) -> io::Result<File> {
        fault::point("create")?;
        Ok(self
            .open_at(name, OFlags::RDWR | OFlags::CREATE | OFlags::EXCL, mode)?
            .into())
    }

    pub fn open_or_create(&self, name: &[u8], mode: u32) -> io::Result<File> {
        fault::point("create")?;
        Ok(self
            .open_at(name, OFlags::RDWR | OFlags::CREATE, mode)?
            .into())
    }

    pub fn stat(&self, name: &[u8]) -> io::Result<Stat> {
        Ok(sys::statat(self, name, AtFlags::SYMLINK_NOFOLLOW)?)
    }

    pub fn has(&self, name: &[u8]) -> io::Result<bool> {
        Ok(if_exists(self.stat(name))?.is_some())
    }

    pub fn read_link(&self, name: &[u8]) -> io::Result<Vec<u8>> {
        Ok(sys::readlinkat(self, name, Vec::new())?.into_bytes())
    }

    pub fn symlink(&self, name: &[u8], target: &[u8]) -> io::Result<()> {
        fault::point("symlink")?;
        Ok(sys::symlinkat(target, self, name)?)
    }

    /// Gives `name` a second name, which must not exist yet.
    pub fn link(&self, name: &[u8], to: &Dir, new_name: &[u8]) -> io::Result<()> {
        fault::point("link")?;
        Ok(sys::linkat(self, name, to, new_name, AtFlags::empty())?)
    }

    pub fn rename(&self, name: &[u8], to: &Dir, new_name: &[u8]) -> io::Result<()> {
        fault::point("rename")?;
        Ok(sys::renameat(self, name, to, new_name)?)
    }

    /// Removes a name that is no directory. One that is already gone is no error.
    pub fn remove(&self, name: &[u8]) -> io::Result<()> {
        fault::point("unlink")?;
        if_exists(sys::unlinkat(self, name, AtFlags::empty()).map_err(Into::into)).map(drop)
    }

    /// Removes a directory if it is empty, and says whether it is gone.
    pub fn remove_dir_if_empty(&self, name: &[u8]) -> io::Result<bool> {
        fault::point("rmdir")?;
        match sys::unlinkat(self, name, AtFlags::REMOVEDIR) {
            Ok(()) | Err(Errno::NOENT) => Ok(true),
            Err(Errno::NOTEMPTY | Errno::EXIST) => Ok(false),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Makes the names in this directory durable.
    pub fn sync(&self) -> io::Result<()> {
        Dir::sync_file(&self.0)
    }

    pub fn sync_file(file: &File) -> io::Result<()> {
        fault::point("fsync")?;
        file.sync_all()
    }

    /// Flushes the whole file system, and reports any write that failed since this handle was opened.
    pub fn sync_file_system(&self) -> io::Result<()> {
        fault::point("syncfs")?;
        Ok(sys::syncfs(self)?)
    }

    /// The names, sorted as bytes.
    pub fn list(&self) -> io::Result<Vec<Listed>> {
        self.list_up_to(usize::MAX)
    }

    pub fn is_empty(&self) -> io::Result<bool> {
        Ok(self.list_up_to(1)?.is_empty())
    }

    /// Whether it has a name that is `wanted`. The listing stops at the first.
    #[doc(hidden)]
    pub fn has_any(&self, wanted: impl Fn(&[u8]) -> bool) -> io::Result<bool> {
        let mut buffer = [MaybeUninit::uninit(); 32 << 10];
        let mut entries = RawDir::new(self.dir(b".")?, &mut buffer);
        while let Some(entry) = entries.next() {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if !matches!(name, b"." | b"..") && wanted(name) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn list_up_to(&self, most: usize) -> io::Result<Vec<Listed>> {
        // A handle of its own has a position of its own, so threads can share `self`.
        self.dir(b".")?.list_fresh(most)
    }

    /// Lists a handle that has not been read before.
    pub(crate) fn list_fresh(&self, most: usize) -> io::Result<Vec<Listed>> {
        let mut buffer = [MaybeUninit::uninit(); 32 << 10];
        let (mut entries, mut names) = (RawDir::new(self, &mut buffer), Vec::new());
        while names.len() < most
            && let Some(entry) = entries.next()
        {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            let kind = match entry.file_type() {
                _ if matches!(name, b"." | b"..") => continue,
                FileType::Unknown => self
                    .stat(name)
                    .map_or(FileType::Unknown, |stat| crate::inode::kind(&stat)),
                known => known,
            };
            names.push(Listed {
                name: name.into(),
                kind,
                inode: entry.ino(),
            });
        }
        names.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(names)
    }

    /// The first `most` bytes of a file.
    pub fn read(&self, name: &[u8], most: u64) -> io::Result<Vec<u8>> {
        let mut bytes = Vec::new();
        self.file(name)?.take(most).read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    /// Makes a new file whose bytes are durable, though its name is not yet. A failure leaves none.
    pub fn write_flushed(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<File> {
        let mut file = self.create(name, mode)?;
        let written = file.write_all(bytes).and_then(|()| Dir::sync_file(&file));
        written
            .inspect_err(|_| drop(self.remove(name)))
            .map(|()| file)
    }

    /// The durable write: after a crash `name` holds all of `bytes` or what it held before.
    pub fn write_durably(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<()> {
        self.replace(name, |temporary| self.write_flushed(temporary, bytes, mode))?;
        self.sync()
    }

    /// As `write_durably`, but an existing `name` stays. Says whether it wrote.
    pub fn write_durably_once(&self, name: &[u8], bytes: &[u8], mode: u32) -> io::Result<bool> {
        let temporary = Dir::temporary_name();
        self.write_flushed(&temporary, bytes, mode)?;
        let linked = self.link(&temporary, self, name);
        self.remove(&temporary)?;
        match linked {
            Err(error) if is_errno(&error, Errno::EXIST) => Ok(false),
            linked => linked.and_then(|()| self.sync()).map(|()| true),
        }
    }

    /// Has `make` create something under a temporary name, and renames that over `name`.
    pub fn replace<T>(
        &self,
        name: &[u8],
        make: impl FnOnce(&[u8]) -> io::Result<T>,
    ) -> io::Result<T> {
        let temporary = Dir::temporary_name();
        let made =
            make(&temporary).and_then(|made| self.rename(&temporary, self, name).map(|()| made));
        // A rename between two names of one inode succeeds and leaves both.
        if self.has(&temporary).unwrap_or(true) {
            self.remove(&temporary).ok();
        }
        made
    }

    pub fn temporary_name() -> Vec<u8> {
        format!(".hbackup-{:016x}.tmp", fastrand::u64(..)).into_bytes()
    }

    pub fn is_temporary_name(name: &[u8]) -> bool {
        name.len() == 29 && name.starts_with(b".hbackup-") && name.ends_with(b".tmp")
    }
}
