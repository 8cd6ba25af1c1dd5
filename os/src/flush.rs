//! The one routine that makes many files durable.
//!
//! On a local file system, one `syncfs` flushes a whole batch of files. On FUSE, on network file
//! systems and on overlayfs that call may do nothing, or hide a failed write, so there each file
//! and each directory gets an `fsync` of its own.
//!
//! Callers need not know which way is taken. They report every file and directory to a [`Flusher`],
//! and then call its `barrier`. Either the reports or the barrier do the work, and the other is
//! free.

use std::fs::File;
use std::io;
use std::path::Path;
use std::sync::LazyLock;

use rustix::io::Errno;

use crate::filesystem::FileSystem;
use crate::{Anchor, Dir, descriptors, inode, is_errno, mount_table, pipeline};

/// How many flushes are under way at once, where each file needs its own.
const MOST_PARALLEL_FLUSHES: usize = 16;

/// The FUSE file systems that do flush directories, by their types in the mount table: ntfs-3g and
/// exfat-fuse, and the cluster file systems.
const FUSE_THAT_FLUSHES_DIRECTORIES: [&str; 3] = ["fuseblk", "fuse.glusterfs", "fuse.ceph-fuse"];

/// Before Linux 5.8, `syncfs` succeeds even when writes have failed.
static SYNCFS_REPORTS_ERRORS: LazyLock<bool> = LazyLock::new(|| kernel_version() >= (5, 8));

/// Makes what is written to one file system durable.
pub struct Flusher {
    /// The handle for `syncfs`, if files are flushed in batches. It is the flusher's own, and is
    /// opened before the first write, because `syncfs` reports only the failures since then.
    batch_handle: Option<Dir>,
    /// Whether the file system may take the `fsync` of a directory and do nothing.
    may_ignore_directories: bool,
}

impl Flusher {
    /// A flusher for the file system of `dir`. It must be made before the writes that it is to
    /// flush, or it may miss that one of them has failed.
    pub fn new(dir: &Dir) -> io::Result<Flusher> {
        if !flushes_in_batches(dir) {
            return Ok(Flusher::file_by_file(dir));
        }
        Ok(Flusher {
            batch_handle: Some(dir.dir(b".")?),
            may_ignore_directories: false,
        })
    }

    /// As `new`, but without batches on any file system. It holds no descriptor, and costs less
    /// where only a few files are written.
    pub fn file_by_file(dir: &Dir) -> Flusher {
        Flusher {
            batch_handle: None,
            may_ignore_directories: may_ignore_directories(dir),
        }
    }

    /// How many threads should write files. Where each waits for its own flushes, more are needed
    /// to keep the disk busy.
    pub fn threads(&self) -> usize {
        if self.is_batched() {
            pipeline::workers()
        } else {
            descriptors::allowance(16, MOST_PARALLEL_FLUSHES)
        }
    }

    /// Whether `barrier` does all the work, so that reporting a file or a directory does nothing.
    pub fn is_batched(&self) -> bool {
        self.batch_handle.is_some()
    }

    /// Reports a file whose content and metadata are final.
    pub fn file(&self, file: &File) -> io::Result<()> {
        if self.is_batched() {
            return Ok(());
        }
        Dir::sync_file(file)
    }

    /// Reports a directory whose names have changed.
    pub fn dir(&self, dir: &Dir) -> io::Result<()> {
        match self.file(dir.as_file()) {
            // Some network file systems have no such call, since they change names synchronously.
            Err(error) if is_errno(&error, Errno::INVAL) => Ok(()),
            flushed => flushed,
        }
    }

    /// Reports every directory of a tree, but none of its files.
    pub fn tree(&self, tree: &Anchor) -> io::Result<()> {
        if self.is_batched() {
            return Ok(());
        }
        tree.sync_dirs()
    }

    /// Returns once all that has been reported is durable. It can be called any number of times,
    /// but a failed write is reported only once, so a success after an error proves nothing.
    pub fn barrier(&self) -> io::Result<()> {
        match &self.batch_handle {
            Some(dir) => dir.sync_file_system(),
            None => Ok(()),
        }
    }

    /// As `barrier`, for the last time before a success is reported. Where directories cannot be
    /// flushed through a mount, this flushes every file system of the machine, and so also the one
    /// behind that mount.
    pub fn finish(&self) -> io::Result<()> {
        if self.may_ignore_directories {
            rustix::fs::sync();
        }
        self.barrier()
    }
}

/// Makes the name `path`, and the names that lead to it, durable. It is for a directory that has
/// just been made together with its parents, which are all on its file system.
pub fn way_to(path: &Path) -> io::Result<()> {
    let path = path.canonicalize()?;
    let device = inode::device(&inode::stat(Dir::open_to_pass(&path)?)?);
    let flusher = Flusher::file_by_file(&Dir::open_to_pass(&path)?);
    for ancestor in path.ancestors().skip(1) {
        let dir = Dir::open_to_pass(ancestor)?;
        if inode::device(&inode::stat(&dir)?) != device {
            break;
        }
        match dir.dir(b".") {
            Ok(readable) => flusher.dir(&readable)?,
            // Whoever has just made a directory can read it, so nothing above this one is new.
            Err(error) if is_errno(&error, Errno::ACCESS) => break,
            Err(error) => return Err(error),
        }
    }
    Ok(())
}

/// Whether one `syncfs` flushes everything on the file system of `dir`, and reports every failure.
pub fn flushes_in_batches(dir: &Dir) -> bool {
    FileSystem::of(dir).is_ok_and(FileSystem::is_local) && *SYNCFS_REPORTS_ERRORS
}

/// Whether the file system of `dir` may take the `fsync` of a directory and do nothing. The kernel
/// reports success where a FUSE server lacks that call, as bindfs and sshfs do.
fn may_ignore_directories(dir: &Dir) -> bool {
    if !matches!(FileSystem::of(dir), Ok(FileSystem::Fuse)) {
        return false;
    }
    match mount_table::mount_of(dir) {
        Some(mount) => !FUSE_THAT_FLUSHES_DIRECTORIES.contains(&mount.kind.as_str()),
        None => true,
    }
}

/// The major and the minor version of the running kernel. What cannot be read counts as zero.
fn kernel_version() -> (u32, u32) {
    let release = std::fs::read_to_string("/proc/sys/kernel/osrelease").unwrap_or_default();
    let mut numbers = release
        .split(['.', '-'])
        .map(|number| number.trim().parse().unwrap_or(0));
    let major = numbers.next().unwrap_or(0);
    let minor = numbers.next().unwrap_or(0);
    (major, minor)
}
