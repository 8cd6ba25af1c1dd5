//! Makes a restore or a sync durable on each file system that it writes to, and finds the writes
//! that failed after they had seemed to succeed.

use std::collections::HashMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use crate::filesystem::FileSystem;
use crate::flush::Flusher;
use crate::{Dir, Errno, descriptors, inode, is_errno};

/// The most file systems that are flushed in batches. Each of those holds a descriptor, and there
/// can be very many, since each Btrfs subvolume is a device of its own.
const MOST_BATCHED: usize = 1024;

/// One file system that is written to.
pub struct Volume {
    /// Whoever writes a file or changes a directory here must report it to this.
    pub flusher: Flusher,
    /// Whether it is known to keep every owner, mode and time that it accepts.
    pub keeps_metadata: bool,
}

/// Whether the file system of `dir` is known to keep every owner, mode and time that it accepts.
pub fn keeps_metadata(dir: &Dir) -> bool {
    FileSystem::of(dir).is_ok_and(|kind| kind.is_local() || kind == FileSystem::Overlay)
}

impl Volume {
    /// As `Flusher::dir`, for a handle that may have come from `Dir::open_to_pass`. Such a handle
    /// cannot be flushed, so the directory is opened again.
    pub fn flush_passage(&self, dir: &Dir) -> io::Result<()> {
        match dir.dir(b".") {
            Ok(readable) => self.flusher.dir(&readable),
            // A directory that may be written to but not read gives no handle to flush, so all that
            // is left is to flush the whole machine.
            Err(error) if is_errno(&error, Errno::ACCESS) => {
                rustix::fs::sync();
                Ok(())
            }
            Err(error) => Err(error),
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
        let device = inode::device(&inode::stat(dir)?);
        let mut by_device = self.by_device.lock();
        if let Some(known) = by_device.get(&device) {
            return Ok(known.clone());
        }
        let flusher = if by_device.len() < descriptors::allowance(4, MOST_BATCHED) {
            match Flusher::new(dir) {
                Ok(flusher) => flusher,
                // Flushing in batches needs a readable handle of the directory.
                Err(error) if is_errno(&error, Errno::ACCESS) => Flusher::file_by_file(dir),
                Err(error) => return Err(error),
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

    /// A copy of the list, so that the lock is not held during a flush.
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
