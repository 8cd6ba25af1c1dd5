//! The one routine that makes many files durable. On a local file system one `syncfs` does it. On
//! FUSE, network file systems and overlayfs that call may do nothing or hide a failed write, so each
//! file and directory gets its own `fsync`. Callers report every file and directory and then call
//! `barrier`; one of the two is free.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::LazyLock;

use rustix::io::Errno;

use crate::filesystem::FileSystem;
use crate::{Anchor, Dir, descriptors, inode, is_errno, mount_table, pipeline};

/// Flushes that are under way at once where each file needs its own.
const IN_FLIGHT: usize = 16;

/// Before Linux 5.8, `syncfs` succeeds even when writes have failed.
static SYNCFS_REPORTS_ERRORS: LazyLock<bool> = LazyLock::new(|| {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release
        .split(['.', '-'])
        .map(|number| number.trim().parse().unwrap_or(0));
    (numbers.next(), numbers.next()) >= (Some(5u32), Some(8))
});

/// Whether one `syncfs` flushes everything on the file system of `dir`, and reports every failure.
pub fn flushes_in_batches(dir: &Dir) -> bool {
    FileSystem::of(dir).is_ok_and(FileSystem::is_local) && *SYNCFS_REPORTS_ERRORS
}

/// Whether the file system of `dir` may take the `fsync` of a directory and do nothing. The kernel
/// reports success where a FUSE server lacks that call, as bindfs and sshfs do.
fn may_ignore_directories(dir: &Dir) -> bool {
    /// By their types in `mountinfo`: ntfs-3g and exfat-fuse, and the cluster file systems.
    const TRUSTED: [&str; 3] = ["fuseblk", "fuse.glusterfs", "fuse.ceph-fuse"];
    matches!(FileSystem::of(dir), Ok(FileSystem::Fuse))
        && !mount_table::mount_of(dir).is_some_and(|mount| TRUSTED.contains(&mount.kind.as_str()))
}

/// Makes the name `path`, and the names that lead to it, durable. It is for a directory that has
/// just been made together with its parents, which are all on its file system.
pub fn way_to(path: &Path) -> io::Result<()> {
    let path = path.canonicalize()?;
    let device = inode::identity(&inode::stat(Dir::open_to_pass(&path)?)?).0;
    let flusher = Flusher::file_by_file(&Dir::open_to_pass(&path)?);
    for ancestor in path.ancestors().skip(1) {
        let dir = Dir::open_to_pass(ancestor)?;
        if inode::identity(&inode::stat(&dir)?).0 != device {
            break;
        }
        match dir.dir(b".") {
            // Whoever has just made a directory can read it, so nothing above this one is new.
            Err(error) if is_errno(&error, Errno::ACCESS) => break,
            readable => flusher.dir(&readable?)?,
        }
    }
    Ok(())
}

/// Makes what is written to one file system durable.
pub struct Flusher {
    /// A handle of its own, opened before the first write: `syncfs` reports the failures since then.
    whole: Option<Dir>,
    may_ignore_directories: bool,
}

impl Flusher {
    /// For the file system of `dir`. It must be made before the writes that it is to flush.
    pub fn new(dir: &Dir) -> io::Result<Flusher> {
        if flushes_in_batches(dir) {
            Ok(Flusher {
                whole: Some(dir.dir(b".")?),
                may_ignore_directories: false,
            })
        } else {
            Ok(Flusher::file_by_file(dir))
        }
    }

    /// As `new`, with no batches on any file system. It holds no descriptor, and costs less where
    /// only a few files are written.
    pub fn file_by_file(dir: &Dir) -> Flusher {
        Flusher {
            whole: None,
            may_ignore_directories: may_ignore_directories(dir),
        }
    }

    /// Threads for work that ends in a flush.
    pub fn threads(&self) -> usize {
        if self.is_batched() {
            pipeline::workers()
        } else {
            descriptors::allowance(16, IN_FLIGHT)
        }
    }

    pub fn is_batched(&self) -> bool {
        self.whole.is_some()
    }

    /// Reports a file whose content and metadata are final.
    pub fn file(&self, file: &File) -> io::Result<()> {
        if self.is_batched() {
            Ok(())
        } else {
            Dir::sync_file(file)
        }
    }

    /// Reports a directory whose names have changed.
    pub fn dir(&self, dir: &Dir) -> io::Result<()> {
        match self.file(dir.as_file()) {
            // Some network file systems have no such call, since they change names synchronously.
            Err(error) if is_errno(&error, Errno::INVAL) => Ok(()),
            flushed => flushed,
        }
    }

    /// Reports every directory of a tree.
    pub fn tree(&self, tree: &Anchor) -> io::Result<()> {
        if self.is_batched() {
            Ok(())
        } else {
            tree.sync_dirs()
        }
    }

    /// Returns once all that has been reported is durable.
    pub fn barrier(&self) -> io::Result<()> {
        match &self.whole {
            Some(dir) => dir.sync_file_system(),
            None => Ok(()),
        }
    }

    /// As `barrier`, before a success is reported. Where directories cannot be flushed through a
    /// mount, this flushes every file system of the machine, and so the one behind that mount.
    pub fn finish(&self) -> io::Result<()> {
        if self.may_ignore_directories {
            rustix::fs::sync();
        }
        self.barrier()
    }
}
