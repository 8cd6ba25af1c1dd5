//! Makes a restore durable, and finds the writes that failed after they had seemed to succeed.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use hbackup_os::{Dir, node};
use parking_lot::Mutex;

/// Files that a thread writes between two calls for an early flush.
const EARLY: u32 = 2048;

/// The file systems that a restore writes to: a machine may be restored into several mounts.
#[derive(Default)]
pub(super) struct Targets {
    /// By device. A flush reports only the failures since its handle was opened.
    handles: Mutex<HashMap<u64, Option<Arc<Dir>>>>,
}

impl Targets {
    /// Called for each directory that was already there, before anything is made in it.
    pub(super) fn note(&self, parent: &Dir, name: &[u8]) -> io::Result<()> {
        let device = node::identity(&parent.stat(name)?).0;
        let mut handles = self.handles.lock();
        let handle = handles.entry(device).or_default();
        *handle = handle.take().or_else(|| parent.dir(name).ok().map(Arc::new));
        Ok(())
    }

    /// Keeps the disks busy, where the kernel would let gigabytes of small files wait for the last
    /// flush. A failed write is reported only once, so an error here must fail the restore.
    pub(super) fn flush_early(&self, calls: Receiver<()>) -> io::Result<()> {
        for () in calls {
            let handles: Vec<_> = self.handles.lock().values().flatten().cloned().collect();
            handles.iter().try_for_each(|dir| dir.sync_file_system())?;
        }
        Ok(())
    }

    pub(super) fn flush(&self) -> io::Result<()> {
        self.handles.lock().values().try_for_each(|handle| match handle {
            Some(dir) => dir.sync_file_system(),
            // A directory that may be written to but not read gives no handle.
            None => {
                rustix::fs::sync();
                Ok(())
            }
        })
    }
}

/// Counts one thread's files, and calls for the early flushes.
#[derive(Clone)]
pub(super) struct Pacer {
    calls: Sender<()>,
    files: u32,
}

impl Pacer {
    pub(super) fn new() -> (Pacer, Receiver<()>) {
        let (calls, called) = crossbeam_channel::bounded(1);
        (Pacer { calls, files: 0 }, called)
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
