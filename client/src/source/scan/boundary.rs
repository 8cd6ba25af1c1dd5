//! Where a scan meets another file system, and whether it goes in.
//!
//! It enters every mounted file system but those that the kernel makes up, such as `/proc`. With
//! `--one-file-system` it enters none, and no subvolume either.

use std::io;

use hbackup_os_core::filesystem::{self, FileSystem};
use hbackup_os_core::{Anchor, Dir, Stat, Walk, inode};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};

use crate::source::filter::{Exclusion, SourceFilter};

/// The inode number of the empty directory that stands for a subvolume in a Btrfs snapshot.
const BTRFS_STUB_INODE: u64 = 2;

/// What going into a directory would mean.
pub(super) enum Crossing {
    /// Nothing is mounted there.
    NoMount,
    /// It is a file system that the scan enters.
    Allowed,
    /// It is a file system that the scan stays out of.
    Barred(Exclusion),
}

/// The file systems that one scan may enter.
pub(super) struct Boundaries {
    /// With `--one-file-system`, the source's device.
    only_device: Option<u64>,
    /// The source is itself in a file system of the kernel's, so those are wanted.
    enters_kernel_file_systems: bool,
}

impl Boundaries {
    pub(super) fn of(source: &Anchor, filter: &SourceFilter) -> io::Result<Boundaries> {
        let device = inode::device(&source.parent.stat(&source.name)?);
        Ok(Boundaries {
            only_device: filter.one_file_system.then_some(device),
            enters_kernel_file_systems: is_in_kernel_file_system(source),
        })
    }

    /// What going into the directory `name` would mean.
    pub(super) fn crossing(&self, parent: &Dir, name: &[u8]) -> Crossing {
        // If this fails, so does the `stat` that follows, and that reports it.
        if !filesystem::is_mount_point(parent, name).unwrap_or(false) {
            return Crossing::NoMount;
        }
        if self.only_device.is_some() {
            return Crossing::Barred(Exclusion::OtherFileSystem);
        }
        match FileSystem::at(parent, name) {
            Ok(FileSystem::Kernel) if !self.enters_kernel_file_systems => {
                Crossing::Barred(Exclusion::KernelFileSystem)
            }
            _ => Crossing::Allowed,
        }
    }

    /// Whether `--one-file-system` keeps the scan out of a directory that is no mount point. That
    /// is a subvolume, which has a device of its own.
    pub(super) fn bars_device_of(&self, stat: &Stat) -> bool {
        let device = inode::device(stat);
        self.only_device.is_some_and(|only| only != device)
    }
}

/// Whether the source is in proc, sysfs or another file system that the kernel makes up.
pub(in crate::source) fn is_in_kernel_file_system(source: &Anchor) -> bool {
    FileSystem::at(&source.parent, &source.name).is_ok_and(|kind| kind == FileSystem::Kernel)
}

/// Whether a directory is what a Btrfs snapshot has in place of a subvolume. It is empty, so a
/// backup of the snapshot lacks that subvolume's files.
pub(super) fn is_subvolume_stub(walk: &mut Walk, path: &RelPath, stat: &Stat) -> bool {
    if inode::number(stat) != BTRFS_STUB_INODE {
        return false;
    }
    let Ok((parent, name)) = walk.locate(path) else {
        return false;
    };
    FileSystem::at(parent, name).is_ok_and(|kind| kind == FileSystem::Btrfs)
}

/// The entry of a directory that is not entered. If even its metadata cannot be had, it is given to
/// the owner of its parent, and closed to all others.
pub(super) fn mount_point_entry(parent: &Dir, name: &[u8], path: &RelPath) -> io::Result<Entry> {
    let meta = match filesystem::cached_meta(parent, name) {
        Ok(meta) => meta,
        Err(_) => Meta {
            mode: 0o700,
            ..inode::meta(&inode::stat(parent)?)
        },
    };
    Ok(Entry::new(path.clone(), Kind::Dir, meta))
}
