//! `flock`s that also work on NFS and CIFS.
//!
//! Both turn an `flock` into a lock on the file's bytes. On NFS an exclusive one therefore needs a
//! descriptor that is open for writing, and a shared one a descriptor that is open for reading. On
//! CIFS a lock is mandatory: while it is held, other descriptors get `EACCES`. So a file is locked
//! through the descriptor by which it is read or written.

use std::fs::File;
use std::io::{self, Read, Seek};

use crate::errno::{is_any_errno, is_errno};
use crate::{Dir, Errno};

/// Waits for the exclusive lock on a directory, which is then held until the handle is closed.
///
/// No directory can be open for writing, so some file systems refuse such a lock. That is no error,
/// and the caller goes on without it.
pub fn dir_if_possible(dir: &Dir) -> io::Result<()> {
    const REFUSALS: [Errno; 4] = [Errno::BADF, Errno::NOLCK, Errno::NOSYS, Errno::NOTSUP];
    match dir.as_file().lock() {
        Err(error) if is_any_errno(&error, &REFUSALS) => Ok(()),
        locked => locked,
    }
}

/// Reads the first `most` bytes of a newly opened file. If a mandatory lock is in the way, it waits
/// for that to be released, and leaves `file` with a shared lock.
pub fn read_when_free(mut file: &File, most: u64) -> io::Result<Vec<u8>> {
    match read_up_to(file, most) {
        Err(error) if is_errno(&error, Errno::ACCESS) => {
            file.lock_shared()?;
            file.rewind()?;
            read_up_to(file, most)
        }
        read => read,
    }
}

fn read_up_to(file: &File, most: u64) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    file.take(most).read_to_end(&mut bytes)?;
    Ok(bytes)
}
