//! Fits the files that a command holds open to the limit of its process, and tells the errors that
//! lie with a process from those that lie with a file.

use std::io;
use std::sync::LazyLock;

use hbackup_proto_core::limits;
use rustix::io::Errno;

use crate::{is_errno, pipeline, process};

/// What a command has open before it opens any file of a tree: its streams, its runtime, the
/// store's directories and locks, and its spools.
const RESERVED: u64 = 32;

/// It is first read after `process::raise_limits` has raised the limit as far as it goes.
static SPARE: LazyLock<u64> = LazyLock::new(|| process::file_limit().saturating_sub(RESERVED));

/// One of `parts` equal shares of the spare descriptors: at least one, and at most `most`.
pub fn allowance(parts: usize, most: usize) -> usize {
    (*SPARE / parts as u64).clamp(1, most as u64) as usize
}

/// The large files that one channel may have open at once. A process may hold both ends of every
/// channel, and half of its descriptors are left for directories.
pub fn files_per_channel() -> usize {
    static FILES: LazyLock<usize> =
        LazyLock::new(|| allowance(6 * pipeline::workers(), limits::OPEN_FILES));
    *FILES
}

/// Whether the process or its machine has run out of descriptors or memory. The next file would
/// fare no better, so the command should end.
pub fn is_exhaustion(error: &io::Error) -> bool {
    [Errno::MFILE, Errno::NFILE, Errno::NOMEM]
        .into_iter()
        .any(|errno| is_errno(error, errno))
}

/// Whether an error lies with this process or its mount, and so says nothing of what it was reading.
pub fn is_no_damage(error: &io::Error) -> bool {
    let of_access = [
        Errno::ACCESS,
        Errno::PERM,
        Errno::STALE,
        Errno::NOTCONN,
        Errno::TIMEDOUT,
    ];
    is_exhaustion(error) || of_access.into_iter().any(|errno| is_errno(error, errno))
}

/// The limit and its cure, if `error` is a lack of descriptors.
pub fn advice(error: &io::Error) -> Option<String> {
    match Errno::from_io_error(error)? {
        Errno::MFILE => Some(format!(
            "the limit on open files is {}; raise it with `ulimit -n`, or a service's LimitNOFILE",
            process::file_limit()
        )),
        Errno::NFILE => Some("raise the machine's limit on open files, fs.file-max".to_owned()),
        _ => None,
    }
}
