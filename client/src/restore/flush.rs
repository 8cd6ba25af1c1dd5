//! Flushes while a restore is still writing, and finds the writes that fail when a file is closed.
//!
//! Left to itself, the kernel would let gigabytes of small files wait in memory for the last flush.
//! Flushing early keeps the disks busy all along.

use std::fs::File;
use std::io;

use crossbeam_channel::{Receiver, Sender};
use hbackup_os_core::volumes::Volumes;

/// How many files a thread writes between two calls for an early flush.
const FILES_PER_FLUSH: u32 = 2048;

/// Flushes once for each call, and returns when every [`FlushPacer`] has been dropped. The kernel
/// reports a failed write only once, so an error here must fail the restore.
pub(super) fn flush_early(volumes: &Volumes, calls: Receiver<()>) -> io::Result<()> {
    for () in calls {
        volumes.barrier()?;
    }
    Ok(())
}

/// Counts the files that one thread has written, and calls for the early flushes.
#[derive(Clone)]
pub(super) struct FlushPacer {
    calls: Sender<()>,
    files_since_call: u32,
}

impl FlushPacer {
    /// Returns a pacer to clone for each thread, and the calls of them all.
    pub(super) fn new() -> (FlushPacer, Receiver<()>) {
        let (calls, received_calls) = crossbeam_channel::bounded(1);
        let pacer = FlushPacer {
            calls,
            files_since_call: 0,
        };
        (pacer, received_calls)
    }

    /// It never waits for a flush.
    pub(super) fn count_file(&mut self) {
        self.files_since_call += 1;
        if self.files_since_call == FILES_PER_FLUSH {
            self.files_since_call = 0;
            // If a call is waiting already, its flush covers these files too.
            self.calls.try_send(()).ok();
        }
    }
}

/// Closes `file`, and returns the error that a drop would ignore. Network and FUSE file systems
/// report a failed write only then.
pub(super) fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}
