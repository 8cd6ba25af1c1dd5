//! Makes the folder durable before the memory says what it holds. If the memory outlived a file,
//! that would look deleted, whether this sync had received the file or only sent it.

use std::io;

use hbackup_os_core::{Context, Cursor, Errno, SpoolReader, if_exists, inode, is_errno, pipeline};
use hbackup_proto_core::RelPath;

use super::folder::SyncFolder;
use super::memory::MemoryUpdate;
use super::mounts::FolderMounts;
use crate::Result;
use crate::error::spooled;
use hbackup_os_core::volumes::Volumes;

/// The paths that one thread takes at a time.
const BATCH: f32 = 32.0;

pub(super) struct FolderFlusher<'a> {
    folder: &'a SyncFolder<'a>,
    volumes: Volumes,
    threads: usize,
}

impl<'a> FolderFlusher<'a> {
    /// It must be made before the folder is changed.
    pub(super) fn new(
        folder: &'a SyncFolder<'a>,
        mounts: &FolderMounts,
    ) -> Result<FolderFlusher<'a>> {
        let volumes = Volumes::default();
        let top = volumes
            .of(&folder.dir)
            .doing("open", folder.show(&RelPath::root()))?;
        let mut threads = top.flusher.threads();
        let mut cursor = folder.cursor();
        for mount in &mounts.found {
            let volume = cursor.dir(&mount.path).and_then(|dir| volumes.of(dir));
            if let Some(volume) = reachable(volume).doing("open", folder.show(&mount.path))? {
                threads = threads.max(volume.flusher.threads());
            }
        }
        Ok(FolderFlusher {
            folder,
            volumes,
            threads,
        })
    }

    /// Returns once what is at the path of each of `memos` is durable, and so is its absence.
    pub(super) fn finish(self, memos: SpoolReader<MemoryUpdate>) -> Result<()> {
        if !self.volumes.are_batched() {
            let batches = pipeline::batches(spooled(memos), |_| 1.0 / BATCH);
            let worker = || |batch: Vec<MemoryUpdate>| self.report_all(&batch);
            pipeline::in_order(batches, self.threads, worker, Ok)?;
        }
        Ok(self
            .volumes
            .finish()
            .doing("flush", self.folder.show(&RelPath::root()))?)
    }

    fn report_all(&self, memos: &[MemoryUpdate]) -> Result<()> {
        let mut cursor = self.folder.cursor();
        let mut last_parent = None;
        for MemoryUpdate(path, agreed) in memos {
            if agreed.is_some() {
                reachable(self.report(&mut cursor, path)).doing("flush", self.folder.show(path))?;
            }
            let parent = path.parent();
            if let Some(parent) = &parent
                && last_parent.as_ref() != Some(parent)
            {
                reachable(self.report_dir(&mut cursor, parent))
                    .doing("flush", self.folder.show(parent))?;
            }
            last_parent = parent;
        }
        Ok(())
    }

    /// A symlink or a FIFO is durable with the directory that it is in.
    fn report(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
        let (dir, name) = cursor.locate(path)?;
        let stat = dir.stat(name)?;
        if inode::is_file(&stat) {
            self.volumes.of(dir)?.flusher.file(&dir.file(name)?)
        } else if inode::kind(&stat).is_dir() {
            self.report_dir(cursor, path)
        } else {
            Ok(())
        }
    }

    fn report_dir(&self, cursor: &mut Cursor, path: &RelPath) -> io::Result<()> {
        let dir = cursor.dir(path)?;
        self.volumes.of(dir)?.flusher.dir(dir)
    }
}

/// `None` for what has gone since, or may not be opened. A file that was received with such a mode
/// was flushed when it arrived, and one that was sent could be read then.
fn reachable<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match if_exists(result) {
        Err(error) if is_errno(&error, Errno::ACCESS) || is_errno(&error, Errno::LOOP) => Ok(None),
        result => result,
    }
}
