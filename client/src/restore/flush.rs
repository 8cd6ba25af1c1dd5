//! Flushes while a restore is still writing, and finds the writes that fail when a file is closed.

use std::fs::File;
use std::io;

use crossbeam_channel::{Receiver, Sender};
use hbackup_os_core::volumes::Volumes;

/// Files that a thread writes between two calls for an early flush.
const EARLY: u32 = 2048;

/// Keeps the disks busy, where the kernel would let gigabytes of small files wait for the last
/// flush. A failed write is reported only once, so an error here must fail the restore.
pub(super) fn flush_early(volumes: &Volumes, calls: Receiver<()>) -> io::Result<()> {
    for () in calls {
        volumes.barrier()?;
    }
    Ok(())
}

/// Counts one thread's files, and calls for the early flushes.
#[derive(Clone)]
pub(super) struct FlushPacer {
    calls: Sender<()>,
    files: u32,
}

impl FlushPacer {
    pub(super) fn new() -> (FlushPacer, Receiver<()>) {
        let (calls, called) = crossbeam_channel::bounded(1);
        (FlushPacer { calls, files: 0 }, called)
    }

    pub(super) fn count_file(&mut self) {
        self.files = (self.files + 1) % EARLY;
        if self.files == 0 {
            // If a call is waiting already, its flush covers these files too.
            self.calls.try_send(()).ok();
        }
    }
}

/// Network and FUSE file systems report a failed write when the file is closed.
pub(super) fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}
