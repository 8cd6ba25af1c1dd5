//! Makes a restore durable, and finds the writes that failed after they had seemed to succeed.

use std::collections::HashMap;
use std::fs::File;
use std::io;

use hbackup_os::{Dir, node};
use parking_lot::Mutex;

/// The file systems that a restore writes to: a machine may be restored into several mounts.
#[derive(Default)]
pub(super) struct Targets {
    /// By device. A flush reports only the failures since its handle was opened.
    handles: Mutex<HashMap<u64, Option<Dir>>>,
}

impl Targets {
    /// Called for each directory that was already there, before anything is made in it.
    pub(super) fn note(&self, parent: &Dir, name: &[u8]) -> io::Result<()> {
        let device = node::identity(&parent.stat(name)?).0;
        let mut handles = self.handles.lock();
        let handle = handles.entry(device).or_default();
        *handle = handle.take().or_else(|| parent.dir(name).ok());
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

/// Network and FUSE file systems report a failed write when the file is closed.
pub(super) fn close(file: File) -> io::Result<()> {
    Ok(nix::unistd::close(file)?)
}
