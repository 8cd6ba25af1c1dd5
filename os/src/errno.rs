//! Tells what the error of a system call means: that a name is missing, that a file is damaged, or
//! that the fault lies with this process.

use std::io;

use rustix::io::Errno;

/// Whether `error` came from a system call that failed with `errno`.
pub fn is_errno(error: &io::Error, errno: Errno) -> bool {
    Errno::from_io_error(error) == Some(errno)
}

/// Whether `error` came from a system call that failed with one of `errnos`.
pub(crate) fn is_any_errno(error: &io::Error, errnos: &[Errno]) -> bool {
    Errno::from_io_error(error).is_some_and(|errno| errnos.contains(&errno))
}

/// Turns "it is not there" into `None`. A symlink or a file in the place of a directory on the way
/// counts as that, since symlinks are never followed.
pub fn if_exists<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Ok(value) => Ok(Some(value)),
        Err(error) if is_any_errno(&error, &[Errno::NOENT, Errno::NOTDIR]) => Ok(None),
        Err(error) => Err(error),
    }
}

/// Whether the process or its machine has run out of descriptors or memory. The next file would
/// fare no better, so the command should end.
pub fn is_exhaustion(error: &io::Error) -> bool {
    is_any_errno(error, &[Errno::MFILE, Errno::NFILE, Errno::NOMEM])
}

/// Whether an error lies with this process or its mount, and so says nothing about the file that
/// was being read. After such an error the file must not be taken for damaged.
pub fn is_no_damage(error: &io::Error) -> bool {
    const NOT_ALLOWED: [Errno; 2] = [Errno::ACCESS, Errno::PERM];
    const MOUNT_IS_LOST: [Errno; 3] = [Errno::STALE, Errno::NOTCONN, Errno::TIMEDOUT];
    is_exhaustion(error) || is_any_errno(error, &NOT_ALLOWED) || is_any_errno(error, &MOUNT_IS_LOST)
}
