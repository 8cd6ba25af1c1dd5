//! How many threads a stage gets, and how they are started and joined.

use std::io;
use std::sync::LazyLock;
use std::thread::{self, Scope, ScopedJoinHandle};

use hbackup_proto_core::wire;

const CORES_IF_UNKNOWN: usize = 2;
const MOST_WORKERS: usize = 4;

/// The message of the error that `out_of_threads` makes. `wire::Error` is public and can get no new
/// variant, so this text is what tells that error from the others.
const OUT_OF_THREADS: &str = "no more threads can be started";

/// How many threads a stage should have if it is bound by the processor.
pub fn cores() -> usize {
    // Finding out takes a dozen system calls, since the control group has a say.
    static CORES: LazyLock<usize> = LazyLock::new(|| match thread::available_parallelism() {
        Ok(cores) => cores.get(),
        Err(_) => CORES_IF_UNKNOWN,
    });
    *CORES
}

/// As `cores`, but only a few. It is for a stage that runs beside others in one process, and holds
/// a megabyte or two on each thread.
pub fn workers() -> usize {
    cores().min(MOST_WORKERS)
}

/// Starts a scoped thread. Unlike `Scope::spawn`, it does not panic at the system's limit.
pub fn spawn<'scope, T: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    work: impl FnOnce() -> T + Send + 'scope,
) -> Result<ScopedJoinHandle<'scope, T>, wire::Error> {
    thread::Builder::new()
        .spawn_scoped(scope, work)
        .map_err(out_of_threads)
}

/// Waits for a scoped thread, and returns its result. If it has panicked, so does the caller.
pub fn join<T>(handle: ScopedJoinHandle<'_, T>) -> T {
    match handle.join() {
        Ok(result) => result,
        Err(panic) => std::panic::resume_unwind(panic),
    }
}

/// The error for a thread that cannot be started. It ends one session as a lost connection would,
/// so its uploads are kept, and the other sessions go on.
pub fn out_of_threads(_cause: io::Error) -> wire::Error {
    wire::Error::Io(OUT_OF_THREADS.to_owned())
}

/// Whether `error` was made by `out_of_threads`.
pub fn is_out_of_threads(error: &wire::Error) -> bool {
    matches!(error, wire::Error::Io(cause) if cause == OUT_OF_THREADS)
}
