//! Makes a restore or a sync durable on each file system that it writes to, and finds the writes
//! that failed after they had seemed to succeed.

use std::collections::HashMap;
use std::fs::File;
use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::flush::Flusher;
use hbackup_os_core::{Dir, Errno, descriptors, inode, is_errno};
use parking_lot::Mutex;

/// Files that a thread writes between two calls for an early flush.
const EARLY: u32 = 2048;

/// One file system that is written to.
pub(crate) struct Volume {
    pub(crate) flusher: Flusher,
    /// Whether it is known to keep every owner, mode and time that it accepts.
    pub(super) keeps_metadata: bool,
}

/// Whether the file system of `dir` is known to keep every owner, mode and time that it accepts.
pub(crate) fn keeps_metadata(dir: &Dir) -> bool {
    FileSystem::of(dir).is_ok_and(|kind| kind.is_local() || kind == FileSystem::Overlay)
}

impl Volume {
    /// Reports a directory whose handle may only be good for passing through.
    pub(super) fn flush_passage(&self, dir: &Dir) -> io::Result<()> {
        match dir.dir(b".") {
            // A directory that may be written to but not read gives no handle to flush.
            Err(error) if is_errno(&error, Errno::ACCESS) => {
                rustix::fs::sync();
                Ok(())
            }
            readable => self.flusher.dir(&readable?),
        }
    }
}

/// The file systems that are written to: a machine may be restored into several mounts.
#[derive(Default)]
pub(crate) struct Volumes {
    by_device: Mutex<HashMap<u64, Arc<Volume>>>,
}

impl Volumes {
    /// The file system of `dir`. The first call for each must come before anything is written to
    /// it, since a flush reports only the failures since then.
    pub(crate) fn of(&self, dir: &Dir) -> io::Result<Arc<Volume>> {
        let device = inode::identity(&inode::stat(dir)?).0;
        let mut by_device = self.by_device.lock();
        if let Some(known) = by_device.get(&device) {
            return Ok(known.clone());
        }
        // Flushing in batches holds a descriptor, and each Btrfs subvolume is a device.
        let flusher = if by_device.len() < descriptors::allowance(4, 1024) {
            match Flusher::new(dir) {
                Err(error) if is_errno(&error, Errno::ACCESS) => Flusher::file_by_file(dir),
                flusher => flusher?,
            }
        } else {
            Flusher::file_by_file(dir)
        };
        let volume = Arc::new(Volume {
            flusher,
            keeps_metadata: keeps_metadata(dir),
        });
        by_device.insert(device, volume.clone());
        Ok(volume)
    }

    fn all(&self) -> Vec<Arc<Volume>> {
        self.by_device.lock().values().cloned().collect()
    }

    /// Whether `finish` alone makes everything durable, with no file or directory reported.
    pub(crate) fn are_batched(&self) -> bool {
        self.all().iter().all(|volume| volume.flusher.is_batched())
    }

    /// Keeps the disks busy, where the kernel would let gigabytes of small files wait for the last
    /// flush. A failed write is reported only once, so an error here must fail the restore.
    pub(super) fn flush_early(&self, calls: Receiver<()>) -> io::Result<()> {
        for () in calls {
            for volume in self.all() {
                volume.flusher.barrier()?;
            }
        }
        Ok(())
    }

    /// Returns once all that has been reported to any of them is durable.
    pub(crate) fn finish(&self) -> io::Result<()> {
        for volume in self.all() {
            volume.flusher.finish()?;
        }
        Ok(())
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
