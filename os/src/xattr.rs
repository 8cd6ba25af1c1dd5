//! Reads and writes extended attributes.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use hbackup_proto_core::Xattr;
use rustix::buffer::spare_capacity;
use rustix::fs::{self as sys, XattrFlags};
use rustix::io::Errno;

use crate::Dir;

/// Most values, and most lists of names, fit into this many bytes.
const SMALL_BUFFER: usize = 256;
/// Linux's limit on a value, and on the list of names.
const LARGEST_BUFFER: usize = 64 << 10;

/// Something that can have extended attributes.
#[derive(Clone, Copy)]
pub enum Holder<'a> {
    /// An open file or directory.
    Open(BorrowedFd<'a>),
    /// A name in a directory. It is for a symlink, a FIFO or a device, which cannot be opened.
    Named(&'a Dir, &'a [u8]),
}

impl Holder<'_> {
    /// All the attributes, sorted by name. On a file system without attributes there are none.
    pub fn read(self) -> io::Result<Vec<Xattr>> {
        let names = match read_into_buffer(|buffer| self.list_into(buffer)) {
            Ok(names) => names,
            // `ENOENT` means that it has just vanished, or that a rescue system has no `/proc`.
            Err(Errno::NOTSUP | Errno::NOSYS | Errno::NOENT) => return Ok(Vec::new()),
            Err(errno) => return Err(errno.into()),
        };
        let mut xattrs = Vec::new();
        for name in names.split(|&byte| byte == 0) {
            if name.is_empty() {
                continue;
            }
            // An attribute may have been removed since the names were listed.
            if let Some(value) = self.get(name)? {
                let name = name.to_vec();
                xattrs.push(Xattr { name, value });
            }
        }
        xattrs.sort_unstable();
        Ok(xattrs)
    }

    /// The value of one attribute. It is `None` if that is not set, or the file system has none.
    pub fn get(self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        match read_into_buffer(|buffer| self.get_into(key, buffer)) {
            Ok(value) => Ok(Some(value)),
            Err(Errno::NODATA | Errno::NOTSUP) => Ok(None),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Sets an attribute, in place of any value that it had.
    pub fn set(self, key: &[u8], value: &[u8]) -> io::Result<()> {
        let flags = XattrFlags::empty();
        match self {
            Holder::Open(fd) => sys::fsetxattr(fd, key, value, flags)?,
            Holder::Named(dir, name) => sys::lsetxattr(path_in_proc(dir, name), key, value, flags)?,
        }
        Ok(())
    }

    /// Removes an attribute. One that is not there is no error.
    pub fn remove(self, key: &[u8]) -> io::Result<()> {
        let removed = match self {
            Holder::Open(fd) => sys::fremovexattr(fd, key),
            Holder::Named(dir, name) => sys::lremovexattr(path_in_proc(dir, name), key),
        };
        match removed {
            Ok(()) | Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
            Err(errno) => Err(errno.into()),
        }
    }

    /// Puts the names into the spare capacity of `buffer`, each with a zero byte after it.
    fn list_into(self, buffer: &mut Vec<u8>) -> Result<usize, Errno> {
        let space = spare_capacity(buffer);
        match self {
            Holder::Open(fd) => sys::flistxattr(fd, space),
            Holder::Named(dir, name) => sys::llistxattr(path_in_proc(dir, name), space),
        }
    }

    /// Puts one value into the spare capacity of `buffer`.
    fn get_into(self, key: &[u8], buffer: &mut Vec<u8>) -> Result<usize, Errno> {
        let space = spare_capacity(buffer);
        match self {
            Holder::Open(fd) => sys::fgetxattr(fd, key, space),
            Holder::Named(dir, name) => sys::lgetxattr(path_in_proc(dir, name), key, space),
        }
    }
}

/// A path that leads to `name` in `dir`. Before Linux 6.13 the calls for attributes take no
/// directory handle, but `/proc` has a path to each handle.
fn path_in_proc(dir: &Dir, name: &[u8]) -> Vec<u8> {
    let dir_path = format!("/proc/self/fd/{}/", dir.as_fd().as_raw_fd());
    [dir_path.as_bytes(), name].concat()
}

/// Returns what `call` puts into a buffer. It offers a small one first, because the kernel
/// allocates and clears as much as it is offered.
fn read_into_buffer(call: impl Fn(&mut Vec<u8>) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    let mut buffer = Vec::with_capacity(SMALL_BUFFER);
    match call(&mut buffer) {
        Ok(_) => {}
        Err(Errno::RANGE) => {
            buffer = Vec::with_capacity(LARGEST_BUFFER);
            call(&mut buffer)?;
        }
        Err(errno) => return Err(errno),
    }
    buffer.shrink_to_fit();
    Ok(buffer)
}
