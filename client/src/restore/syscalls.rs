//! The system calls that set an entry's owner, mode and time, and what their errors mean. Each
//! takes an open file or a name in a directory, and none follows a symlink.

use std::io;

use hbackup_os_core::is_exhaustion;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Errno, Stat, inode, is_errno};
use hbackup_proto_core::Meta;
use nix::sys::stat::{FchmodatFlags, fchmodat};
use rustix::fs::{self as sys, AtFlags, Gid, Mode, Timespec, Timestamps, UTIME_NOW, Uid};

/// The errors of a file system that is full, failing, read-only or disconnected.
const UNUSABLE_TARGET: [Errno; 5] = [
    Errno::NOSPC,
    Errno::DQUOT,
    Errno::IO,
    Errno::ROFS,
    Errno::NOTCONN,
];
/// The errors by which file systems say that they have no such feature.
const UNSUPPORTED: [Errno; 3] = [Errno::PERM, Errno::NOSYS, Errno::NOTSUP];

pub(super) fn stat(holder: Holder<'_>) -> io::Result<Stat> {
    match holder {
        Holder::Open(fd) => inode::stat(fd),
        Holder::Named(dir, name) => dir.stat(name),
    }
}

/// Sets the owner and the group. One that is `None` stays as it is.
pub(crate) fn chown(holder: Holder<'_>, uid: Option<u32>, gid: Option<u32>) -> io::Result<()> {
    let uid = uid.map(Uid::from_raw);
    let gid = gid.map(Gid::from_raw);
    match holder {
        Holder::Open(fd) => sys::fchown(fd, uid, gid)?,
        Holder::Named(dir, name) => sys::chownat(dir, name, uid, gid, AtFlags::SYMLINK_NOFOLLOW)?,
    }
    Ok(())
}

pub(crate) fn chmod(holder: Holder<'_>, mode: u32) -> io::Result<()> {
    match holder {
        Holder::Open(fd) => sys::fchmod(fd, Mode::from_raw_mode(mode))?,
        Holder::Named(dir, name) => {
            let mode = nix::sys::stat::Mode::from_bits_truncate(mode);
            fchmodat(dir, name, mode, FchmodatFlags::NoFollowSymlink)?;
        }
    }
    Ok(())
}

/// Sets the time of the last modification to that of `meta`.
pub(crate) fn set_time(holder: Holder<'_>, meta: &Meta) -> io::Result<()> {
    let times = Timestamps {
        // File systems on libfuse 2 silently drop a change of only one of the two times.
        last_access: Timespec {
            tv_sec: 0,
            tv_nsec: UTIME_NOW,
        },
        last_modification: Timespec {
            tv_sec: meta.mtime.secs,
            tv_nsec: meta.mtime.nanos.into(),
        },
    };
    match holder {
        Holder::Open(fd) => sys::futimens(fd, &times)?,
        Holder::Named(dir, name) => sys::utimensat(dir, name, &times, AtFlags::SYMLINK_NOFOLLOW)?,
    }
    Ok(())
}

/// Whether an error says that the file system has no such thing, or will not let this user have it.
pub(crate) fn is_unsupported(error: &io::Error) -> bool {
    UNSUPPORTED.into_iter().any(|errno| is_errno(error, errno))
}

/// Whether the target is full or failing, or this process has run out of something, so that the
/// next entry would fare no better.
pub(crate) fn is_fatal(error: &io::Error) -> bool {
    is_exhaustion(error)
        || UNUSABLE_TARGET
            .into_iter()
            .any(|errno| is_errno(error, errno))
}
