//! Where a scan meets another file system, and whether it goes in.

use std::io;

use hbackup_os_core::filesystem::{self, FileSystem};
use hbackup_os_core::{Anchor, Dir, Stat, Walk, inode};
use hbackup_proto_core::{Entry, Kind, Meta, RelPath};

use super::filter::{Exclusion, SourceFilter};

/// The inode number of the empty directory that stands for a subvolume in a Btrfs snapshot.
const BTRFS_STUB: u64 = 2;

pub(super) enum Crossing {
    /// Nothing is mounted there.
    None,
    /// A file system that the scan enters.
    Mount,
    Barred(Exclusion),
}

pub(super) struct Boundaries {
    /// With `--one-file-system`, the source's device.
    only_device: Option<u64>,
    /// The source is itself in a file system of the kernel's, so those are wanted.
    enters_kernel: bool,
}

impl Boundaries {
    pub(super) fn of(source: &Anchor, filter: &SourceFilter) -> io::Result<Boundaries> {
        let (device, _) = inode::identity(&source.parent.stat(&source.name)?);
        Ok(Boundaries {
            only_device: filter.one_file_system.then_some(device),
            enters_kernel: is_in_kernel(source),
        })
    }

    /// What going into the directory `name` would mean.
    pub(super) fn crossing(&self, parent: &Dir, name: &[u8]) -> Crossing {
        // If this fails, so does the `stat` that follows, and that reports it.
        if !filesystem::is_mount_point(parent, name).unwrap_or(false) {
            return Crossing::None;
        }
        if self.only_device.is_some() {
            return Crossing::Barred(Exclusion::OtherFileSystem);
        }
        match FileSystem::at(parent, name) {
            Ok(FileSystem::Kernel) if !self.enters_kernel => {
                Crossing::Barred(Exclusion::KernelFileSystem)
            }
            _ => Crossing::Mount,
        }
    }

    /// A subvolume has a device of its own, though nothing is mounted on it.
    pub(super) fn bars_device_of(&self, stat: &Stat) -> bool {
        self.only_device
            .is_some_and(|device| device != inode::identity(stat).0)
    }
}

pub(super) fn is_in_kernel(source: &Anchor) -> bool {
    FileSystem::at(&source.parent, &source.name).is_ok_and(|kind| kind == FileSystem::Kernel)
}

pub(super) fn is_subvolume_stub(walk: &mut Walk, path: &RelPath, stat: &Stat) -> bool {
    let (_, inode) = inode::identity(stat);
    if inode != BTRFS_STUB {
        return false;
    }
    let kind = walk
        .locate(path)
        .and_then(|(parent, name)| FileSystem::at(parent, name));
    kind.is_ok_and(|kind| kind == FileSystem::Btrfs)
}

/// The entry of a directory that is not entered. One that may not even be looked at is given to the
/// owner of its parent, and closed to all others.
pub(super) fn entry_of(parent: &Dir, name: &[u8], path: &RelPath) -> io::Result<Entry> {
    let meta = match filesystem::cached_meta(parent, name) {
        Ok(meta) => meta,
        Err(_) => Meta {
            mode: 0o700,
            ..inode::meta(&inode::stat(parent)?)
        },
    };
    Ok(Entry::new(path.clone(), Kind::Dir, meta))
}
