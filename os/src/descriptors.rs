//! Fits the number of files that a command holds open to the limit of its process.
//!
//! Nothing counts descriptors as they are opened. Instead, whatever could use many takes a fixed
//! fraction of the limit, so that a low limit makes a command slower and does not make it fail.

use std::io;
use std::sync::LazyLock;

use hbackup_proto_core::limits;
use rustix::io::Errno;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use crate::pipeline;

/// What a command has open before it opens any file of a tree: its streams, its runtime, the
/// store's directories and locks, and its spools.
const RESERVED: u64 = 32;

/// The descriptors that can be handed out. It is first read after `raise_file_limit` has run.
static SPARE: LazyLock<u64> = LazyLock::new(|| file_limit().saturating_sub(RESERVED));

/// How many files this process may have open.
pub fn file_limit() -> u64 {
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

/// Raises the limit on open files as far as this process may. If that fails, the limit stays.
pub(crate) fn raise_file_limit() {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let raised = Rlimit {
        current: maximum,
        maximum,
    };
    setrlimit(Resource::Nofile, raised).ok();
}

/// Divides the spare descriptors into `parts`, and returns the size of one part. That is at least
/// one, and at most `most`.
pub fn allowance(parts: usize, most: usize) -> usize {
    (*SPARE / parts as u64).clamp(1, most as u64) as usize
}

/// How many large files one channel may have open at once. A process may hold both ends of every
/// channel, and half of its descriptors are left for directories.
pub fn files_per_channel() -> usize {
    static FILES: LazyLock<usize> =
        LazyLock::new(|| allowance(6 * pipeline::workers(), limits::OPEN_FILES));
    *FILES
}

/// If `error` is a lack of descriptors, tells the user which limit was met and how to raise it.
pub fn advice(error: &io::Error) -> Option<String> {
    match Errno::from_io_error(error)? {
        Errno::MFILE => Some(format!(
            "the limit on open files is {}; raise it with `ulimit -n`, or a service's LimitNOFILE",
            file_limit()
        )),
        Errno::NFILE => Some("raise the machine's limit on open files, fs.file-max".to_owned()),
        _ => None,
    }
}
