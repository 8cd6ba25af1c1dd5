//! Tells a file system from others, and a snapshot from one that only looks alike.
//!
//! An inode number means nothing outside its file system. Two that were filled alike give their
//! files the same numbers, and files that are written within one tick of the clock have the same
//! times too. So equal stamps show two files to be one only if their file systems are related.

use std::fs::File;
use std::io;

use hbackup_proto_core::Mtime;
use rustix::fs::StatVfsMountFlags;
use serde::{Deserialize, Serialize};

use crate::filesystem::FileSystem;
use crate::{ffi, inode};

/// What one file system, or one Btrfs subvolume, is known by. Neither part is enough by itself: a
/// device's number passes to the next disk, and a copy of a disk has the same `fsid`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FileSystemId {
    pub device: u64,
    /// As `statvfs` gives it. It is zero where the file system has none.
    fsid: u64,
}

/// Where the files of a file system can have come from.
#[derive(Clone, Copy)]
pub struct Lineage {
    pub id: FileSystemId,
    inherited: InheritedFiles,
}

/// Which files cannot have been written in the file system that they are in.
#[derive(Clone, Copy)]
enum InheritedFiles {
    /// It is read-only, as snapshots mostly are.
    All,
    /// Those that had their last change before this Btrfs snapshot was taken.
    ChangedBefore(Mtime),
    Unknown,
}

impl Lineage {
    /// The lineage of the file system that an open file is on.
    pub fn of(file: &File) -> io::Result<Lineage> {
        let found = rustix::fs::fstatvfs(file)?;
        let id = FileSystemId {
            device: inode::device(&inode::stat(file)?),
            fsid: found.f_fsid,
        };
        let mut inherited = InheritedFiles::Unknown;
        if FileSystem::of(file)? == FileSystem::Btrfs {
            if let Ok(creation) = ffi::subvolume_creation(file) {
                inherited = InheritedFiles::ChangedBefore(creation);
            }
        } else if found.f_flag.contains(StatVfsMountFlags::RDONLY) {
            inherited = InheritedFiles::All;
        }
        Ok(Lineage { id, inherited })
    }

    /// Whether a file here with this `ctime` may be one that was read from `other`: because this is
    /// the same file system or a copy of it, or is a snapshot that has inherited the file.
    pub fn may_share_file_with(&self, other: FileSystemId, ctime: Mtime) -> bool {
        let is_copy = other.fsid != 0 && other.fsid == self.id.fsid;
        if other == self.id || is_copy {
            return true;
        }
        match self.inherited {
            InheritedFiles::All => true,
            InheritedFiles::ChangedBefore(creation) => ctime < creation,
            InheritedFiles::Unknown => false,
        }
    }
}
