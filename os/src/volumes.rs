//! Makes a restore or a sync durable on each file system that it writes to, and finds the writes
//! that failed after they had seemed to succeed.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use crate::filesystem::FileSystem;
use crate::flush::Flusher;
use crate::{Dir, Errno, descriptors, inode, is_errno};
use parking_lot::Mutex;

/// One file system that is written to.
pub struct Volume {
    pub flusher: Flusher,
    /// Whether it is known to keep every owner, mode and time that it accepts.
    pub keeps_metadata: bool,
}

/// Whether the file system of `dir` is known to keep every owner, mode and time that it accepts.
pub fn keeps_metadata(dir: &Dir) -> bool {
    FileSystem::of(dir).is_ok_and(|kind| kind.is_local() || kind == FileSystem::Overlay)
}

impl Volume {
    /// Reports a directory whose handle may only be good for passing through.
    pub fn flush_passage(&self, dir: &Dir) -> io::Result<()> {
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
pub struct Volumes {
    by_device: Mutex<HashMap<u64, Arc<Volume>>>,
}

impl Volumes {
    /// The file system of `dir`. The first call for each must come before anything is written to
    /// it, since a flush reports only the failures since then.
    pub fn of(&self, dir: &Dir) -> io::Result<Arc<Volume>> {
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
    pub fn are_batched(&self) -> bool {
        self.all().iter().all(|volume| volume.flusher.is_batched())
    }

    /// Flushes the file systems that are flushed in batches. A failed write is reported only once,
    /// so an error here is as final as one from `finish`.
    pub fn barrier(&self) -> io::Result<()> {
        for volume in self.all() {
            volume.flusher.barrier()?;
        }
        Ok(())
    }

    /// Returns once all that has been reported to any of them is durable.
    pub fn finish(&self) -> io::Result<()> {
        for volume in self.all() {
            volume.flusher.finish()?;
        }
        Ok(())
    }
}
