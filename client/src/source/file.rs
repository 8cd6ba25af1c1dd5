//! A regular file of the source while it is read: how far its `stat` can be believed beforehand,
//! and whether the read can be believed afterwards.
//!
//! The promise is that each saved content is one that its path held during the run. A file that
//! only grows keeps that promise with a prefix. One that is rewritten must be read again.

use std::fs::File;
use std::io;
use std::time::{Duration, SystemTime};

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::lineage::FileSystemId;
use hbackup_os_core::{Anchor, Stat, digest, inode, mappings};
use hbackup_proto_core::chunk::{self, Chunk};
use hbackup_proto_core::{Content, Entry, Kind, Meta, RelPath, limits};

use super::lookup::leads_to;
use super::scan::is_in_kernel_file_system;
use super::skip::{UnfitEntry, skip_if_invalid};
use crate::cache::{self, FileVersion, ListingItem, Stamp};

/// How often a file that is being rewritten is read, before it is skipped.
pub(crate) const MOST_READS: usize = 3;

/// How long one `write` is taken to run at most, after it has set the file's times.
const LONGEST_WRITE: Duration = Duration::from_secs(600);

/// A regular file as it was when it was opened.
pub(crate) struct SourceFile {
    pub(crate) path: RelPath,
    pub(crate) stat: Stat,
    meta: Meta,
    stamp: Stamp,
    read_from: Option<FileSystemId>,
    /// It has holes.
    sparse: bool,
    /// Its content is made as it is read, as in `/proc`, and its size means nothing.
    is_generated: bool,
}

/// Whether a read gave a content that the file's path has really held.
pub(crate) enum ReadCheck {
    Consistent(Box<ListingItem>),
    /// What was read may be a mix of two contents.
    Rewritten,
}

impl SourceFile {
    /// A file that has just been opened. It must be [prepared](SourceFile::prepare) before it is
    /// read.
    pub(super) fn new(
        path: RelPath,
        stat: Stat,
        meta: Meta,
        stamp: Stamp,
        read_from: Option<FileSystemId>,
    ) -> SourceFile {
        SourceFile {
            path,
            stat,
            meta,
            stamp,
            read_from,
            sparse: false,
            is_generated: false,
        }
    }

    /// Finds out how far the file's size and times can be believed, and whether it has holes. An
    /// error means that it cannot be backed up. It moves the position of `file`.
    pub(super) fn prepare(
        &mut self,
        source: &Anchor,
        file: &File,
        file_system: FileSystem,
        opened_at: SystemTime,
    ) -> io::Result<()> {
        let size = inode::size(&self.stat);
        self.is_generated = match file_system {
            // In any other source it is a mount point, and hides a file that is just as empty.
            FileSystem::Kernel => is_in_kernel_file_system(source),
            _ if file_system.is_local() => false,
            _ => goes_on_past(file, size)?,
        };
        if self.is_generated {
            self.stamp = self.stamp.untrusted();
            return Ok(());
        }
        if size > limits::FILE {
            return Err(UnfitEntry::TooLarge.into());
        }
        // A write through a mapping moves the file's times only if its page has been written back.
        if size > 0 && !mappings::expose_later_writes(file, file_system) {
            self.stamp = self.stamp.untrusted();
        }
        if may_be_in_a_write(&self.stat, opened_at) {
            mappings::wait_for_running_write(file);
        }
        self.sparse = inode::is_sparse(file, &self.stat);
        Ok(())
    }

    /// How much of the file to read, unless it ends sooner.
    pub(crate) fn bytes_to_read(&self) -> u64 {
        if self.is_generated {
            limits::FILE
        } else {
            inode::size(&self.stat)
        }
    }

    /// Its size, unless that means nothing.
    pub(crate) fn known_size(&self) -> Option<u64> {
        (!self.is_generated).then(|| inode::size(&self.stat))
    }

    /// Whether the file can be cut into chunks as it is hashed, which only one of a known, large
    /// size can.
    pub(super) fn can_be_chunked(&self) -> bool {
        self.known_size() >= Some(chunk::SMALLEST_FILE)
    }

    /// What a later run can recognise the file by. `None` if it could change without `stat` showing
    /// it.
    pub(super) fn trusted_version(&self) -> Option<FileVersion> {
        if !self.stamp.is_trusted() {
            return None;
        }
        Some(FileVersion {
            stamp: self.stamp,
            size: inode::size(&self.stat),
            mtime: inode::mtime(&self.stat),
        })
    }

    /// Checks a read of `file` that found `content`, and makes the file's item if the read counts.
    pub(crate) fn check_read(
        mut self,
        source: &Anchor,
        file: &File,
        content: Content,
        chunks: Vec<Chunk>,
    ) -> io::Result<ReadCheck> {
        let now = inode::stat(file)?;
        let is_surely_unchanged = self.stamp.is_trusted() && !self.shows_change(&now);
        if !is_surely_unchanged {
            if !self.is_generated && self.was_rewritten(source, file, &now, content)? {
                return Ok(ReadCheck::Rewritten);
            }
            self.stamp = self.stamp.untrusted();
        }
        let kind = Kind::File {
            content,
            sparse: self.sparse,
        };
        let item = skip_if_invalid(ListingItem {
            entry: Entry::new(self.path, kind, self.meta),
            stamp: Some(self.stamp),
            read_from: self.read_from,
            chunks,
        });
        Ok(ReadCheck::Consistent(Box::new(item)))
    }

    /// Decides about a file that may have changed while it was read. The read counts only if a
    /// second one finds the same bytes: then it is the whole file, or a true prefix of one that
    /// grows.
    fn was_rewritten(
        &self,
        source: &Anchor,
        file: &File,
        now: &Stat,
        content: Content,
    ) -> io::Result<bool> {
        let was_cut_short = self.shows_change(now) && content.size < inode::size(&self.stat);
        if was_cut_short || digest::of_file(file, content.size)? != content {
            return Ok(true);
        }
        // What was written to the file after it moved to another name, this path has never held.
        let may_hide_write = !self.stamp.is_trusted() && inode::links(now) > 0;
        let may_be_written = self.shows_write(now) || may_hide_write;
        Ok(may_be_written && !leads_to(source, &self.path, now))
    }

    /// Whether a later `stat` shows that the content has been written.
    fn shows_write(&self, now: &Stat) -> bool {
        inode::size(now) != inode::size(&self.stat) || inode::mtime(now) != inode::mtime(&self.stat)
    }

    /// Whether a later `stat` shows any change, also one of the file's names or metadata.
    fn shows_change(&self, now: &Stat) -> bool {
        self.shows_write(now) || inode::ctime(now) != inode::ctime(&self.stat)
    }
}

/// Whether a file has bytes beyond the size that it claims, and has not just grown.
fn goes_on_past(file: &File, size: u64) -> io::Result<bool> {
    let has_more = digest::read_at(file, &mut [0], size).is_ok_and(|read| read > 0);
    Ok(has_more && inode::size(&inode::stat(file)?) == size)
}

/// Whether the file has changed so lately that the write which did it may still be running.
fn may_be_in_a_write(stat: &Stat, now: SystemTime) -> bool {
    let changed = cache::to_system_time(inode::ctime(stat));
    changed.is_some_and(|changed| changed > now - LONGEST_WRITE)
}
