//! Extended attributes, of an open file or of a symlink, FIFO or device, which cannot be opened.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd};

use hbackup_proto_core::Xattr;
use rustix::buffer::spare_capacity;
use rustix::fs::{self as sys, XattrFlags};
use rustix::io::Errno;

use crate::Dir;

/// Linux's limit on a value, and on the list of names.
const LARGEST: usize = 64 << 10;

#[derive(Clone, Copy)]
pub enum Holder<'a> {
    Open(BorrowedFd<'a>),
    Named(&'a Dir, &'a [u8]),
}

/// Before Linux 6.13 these calls take no directory handle, but `/proc` has a path to each handle.
fn through_proc(dir: &Dir, name: &[u8]) -> Vec<u8> {
    [
        format!("/proc/self/fd/{}/", dir.as_fd().as_raw_fd()).as_bytes(),
        name,
    ]
    .concat()
}

/// Calls with a small buffer first: the kernel allocates and clears as much as it is offered.
fn sized(call: impl Fn(&mut Vec<u8>) -> Result<usize, Errno>) -> Result<Vec<u8>, Errno> {
    let attempt = |size| {
        let mut buffer = Vec::with_capacity(size);
        call(&mut buffer)?;
        buffer.shrink_to_fit();
        Ok(buffer)
    };
    attempt(256).or_else(|errno| {
        if errno == Errno::RANGE {
            attempt(LARGEST)
        } else {
            Err(errno)
        }
    })
}

impl Holder<'_> {
    /// All of them, sorted by name. A file system without attributes has none.
    pub fn read(self) -> io::Result<Vec<Xattr>> {
        let names = match sized(|buffer| match self {
            Holder::Open(fd) => sys::flistxattr(fd, spare_capacity(buffer)),
            Holder::Named(dir, name) => {
                sys::llistxattr(through_proc(dir, name), spare_capacity(buffer))
            }
        }) {
            // `ENOENT`: it has just vanished, or a rescue system has no `/proc`.
            Err(Errno::NOTSUP | Errno::NOSYS | Errno::NOENT) => return Ok(Vec::new()),
            names => names?,
        };
        let mut xattrs = Vec::new();
        for name in names
            .split(|&byte| byte == 0)
            .filter(|name| !name.is_empty())
        {
            xattrs.extend(self.get(name)?.map(|value| Xattr {
                name: name.to_vec(),
                value,
            }));
        }
        xattrs.sort_unstable();
        Ok(xattrs)
    }

    pub fn get(self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        match sized(|buffer| match self {
            Holder::Open(fd) => sys::fgetxattr(fd, key, spare_capacity(buffer)),
            Holder::Named(dir, name) => {
                sys::lgetxattr(through_proc(dir, name), key, spare_capacity(buffer))
            }
        }) {
            Err(Errno::NODATA | Errno::NOTSUP) => Ok(None),
            value => Ok(Some(value?)),
        }
    }

    pub fn set(self, key: &[u8], value: &[u8]) -> io::Result<()> {
        let flags = XattrFlags::empty();
        Ok(match self {
            Holder::Open(fd) => sys::fsetxattr(fd, key, value, flags),
            Holder::Named(dir, name) => sys::lsetxattr(through_proc(dir, name), key, value, flags),
        }?)
    }

    /// One that is not there is no error.
    pub fn remove(self, key: &[u8]) -> io::Result<()> {
        match match self {
            Holder::Open(fd) => sys::fremovexattr(fd, key),
            Holder::Named(dir, name) => sys::lremovexattr(through_proc(dir, name), key),
        } {
            Err(Errno::NODATA | Errno::NOTSUP) => Ok(()),
            other => Ok(other?),
        }
    }
}
