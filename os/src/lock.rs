//! `flock`s that also work on NFS and CIFS.
//!
//! Both turn an `flock` into a lock on the file's bytes. On NFS an exclusive one therefore needs a
//! descriptor that is open for writing, and a shared one a descriptor that is open for reading. On
//! CIFS a lock is mandatory: while it is held, other descriptors get `EACCES`. So a file is locked
//! through the descriptor by which it is read or written.

use std::fs::File;
use std::io::{self, Read, Seek};

use crate::{Dir, Errno, is_errno};

/// Waits for the exclusive lock on a directory. No directory can be open for writing, so where the
/// file system refuses such a lock, the caller goes on without.
pub fn dir_if_possible(dir: &Dir) -> io::Result<()> {
    const REFUSALS: [Errno; 4] = [Errno::BADF, Errno::NOLCK, Errno::NOSYS, Errno::NOTSUP];
    match dir.as_file().lock() {
        Err(error) if REFUSALS.iter().any(|&errno| is_errno(&error, errno)) => Ok(()),
        locked => locked,
    }
}

/// The first `most` bytes of a newly opened file. If a mandatory lock is in the way, it waits for that
/// to be released, and leaves `file` with a shared lock.
pub fn read_when_free(mut file: &File, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    match file.take(most).read_to_end(&mut bytes) {
        Err(error) if is_errno(&error, Errno::ACCESS) => {}
        read => return read.map(|_| bytes),
    }
    file.lock_shared()?;
    file.rewind()?;
    bytes.clear();
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}
