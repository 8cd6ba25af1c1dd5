//! Makes the folder durable before the memory says what it holds.
//!
//! If a power cut undid a file that the memory has, the next sync would take it for deleted, on
//! every machine. That is so whether this sync has received the file or only sent it, so both are
//! flushed.

use std::io;

use hbackup_os_core::volumes::Volumes;
use hbackup_os_core::{Context, Cursor, Errno, SpoolReader, if_exists, inode, is_errno, pipeline};
use hbackup_proto_core::RelPath;

use super::agreed::MemoryUpdate;
use super::folder::SyncFolder;
use super::mounts::FolderMounts;
use crate::Result;
use crate::error::spooled;

/// How many paths one thread takes at a time.
const PATHS_PER_BATCH: f32 = 32.0;

/// Flushes all file systems in the folder.
pub(super) struct FolderFlusher<'a> {
    folder: &'a SyncFolder<'a>,
    volumes: Volumes,
    /// How many files are flushed at once, where each must be flushed by itself.
    threads: usize,
}

impl<'a> FolderFlusher<'a> {
    /// Must be called before the folder is changed, since a flush reports only the writes that have
    /// failed since then.
    pub(super) fn start(
        folder: &'a SyncFolder<'a>,
        mounts: &FolderMounts,
    ) -> Result<FolderFlusher<'a>> {
        let volumes = Volumes::default();
        let top = volumes.of(&folder.dir).doing("open", folder.show_top())?;
        let mut threads = top.flusher.threads();
        let mut cursor = folder.cursor();
        for mount in &mounts.found {
            let volume = cursor.dir(&mount.path).and_then(|dir| volumes.of(dir));
            if let Some(volume) = if_reachable(volume).doing("open", folder.show(&mount.path))? {
                threads = threads.max(volume.flusher.threads());
            }
        }
        Ok(FolderFlusher {
            folder,
            volumes,
            threads,
        })
    }

    /// Returns once whatever is at the path of each of `updates` is durable, or its absence is.
    pub(super) fn finish(self, updates: SpoolReader<MemoryUpdate>) -> Result<()> {
        // A file system that is flushed as a whole need not be told of each path.
        if !self.volumes.are_batched() {
            let batches = pipeline::batches(spooled(updates), |_| 1.0 / PATHS_PER_BATCH);
            let new_worker = || |batch: Vec<MemoryUpdate>| self.flush_batch(&batch);
            pipeline::in_order(batches, self.threads, new_worker, Ok)?;
        }
        let finished = self.volumes.finish();
        Ok(finished.doing("flush", self.folder.show_top())?)
    }

    /// Hands each entry to the flusher of its file system, and the directory that has its name too.
    fn flush_batch(&self, updates: &[MemoryUpdate]) -> Result<()> {
        let mut cursor = self.folder.cursor();
        let mut last_parent = None;
        for update in updates {
            let path = &update.path;
            if update.agreed.is_some() {
                let flushed = self.flush_entry(&mut cursor, path);
                if_reachable(flushed).doing("flush", self.folder.show(path))?;
            }
            let parent = path.parent();
            if let Some(parent) = &parent
                && last_parent.as_ref() != Some(parent)
            {
                let flushed = self.flush_directory(&mut cursor, parent);
                if_reachable(flushed).doing("flush", self.folder.show(parent))?;
            }
            last_parent = parent;
        }
        Ok(())
    }

    fn flush_entry(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
        let (dir, name) = cursor.locate(path)?;
        let stat = dir.stat(name)?;
        if inode::is_file(&stat) {
            self.volumes.of(dir)?.flusher.file(&dir.file(name)?)
        } else if inode::kind(&stat).is_dir() {
            self.flush_directory(cursor, path)
        } else {
            // A symlink or a FIFO is durable with the directory that it is in.
            Ok(())
        }
    }

    fn flush_directory(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
        let dir = cursor.dir(path)?;
        self.volumes.of(dir)?.flusher.dir(dir)
    }
}

/// Gives `None` for what has gone since, or may not be opened. A file that was received with such a
/// mode was flushed when it arrived, and one that was sent could be read then.
fn if_reachable<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match if_exists(result) {
        Err(error) if is_errno(&error, Errno::ACCESS) || is_errno(&error, Errno::LOOP) => Ok(None),
        result => result,
    }
}
