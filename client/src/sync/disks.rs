//! How a directory, and the disk that it is on, are recognised from one sync to the next.
//!
//! A path says little: another disk may be mounted there, or none. Device numbers change from one
//! mount to the next. So a directory is known by its inode number and its time of birth. FAT, exFAT
//! and NTFS keep no such time, and number the inodes of every disk alike. There the disk's serial
//! number is needed as well.

use std::io;
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use hbackup_os_core::serial::Serial;
use hbackup_os_core::{Cursor, Dir};
use hbackup_proto_core::RelPath;
use serde::{Deserialize, Serialize};

/// What tells a directory from another at the same path. It is stored in the memory's file, so its
/// fields and their order must stay.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct DirectoryIdentity {
    pub(super) inode: u64,
    /// Not every file system keeps it.
    pub(super) born: Option<SystemTime>,
}

impl DirectoryIdentity {
    pub(super) fn of(dir: &Dir) -> io::Result<DirectoryIdentity> {
        let metadata = dir.as_file().metadata()?;
        Ok(DirectoryIdentity {
            inode: metadata.ino(),
            born: metadata.created().ok(),
        })
    }

    /// Returns `None` if there is no directory at `path`, or it cannot be examined.
    pub(super) fn at(cursor: &mut Cursor, path: &RelPath) -> Option<DirectoryIdentity> {
        let dir = cursor.dir(path).ok()?;
        DirectoryIdentity::of(dir).ok()
    }
}

/// A mount point in the folder, or the top of a Btrfs subvolume. It is stored in the memory's file,
/// so its fields and their order must stay.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct MountPoint {
    pub(super) path: RelPath,
    /// The identity of the mounted directory, if that is known.
    pub(super) identity: Option<DirectoryIdentity>,
    /// The serial number of its disk, if that has one which can be read.
    pub(super) serial: Option<u64>,
}

impl MountPoint {
    /// A mount point of which only the path is known.
    pub(super) fn unidentified(path: &RelPath) -> MountPoint {
        MountPoint {
            path: path.clone(),
            identity: None,
            serial: None,
        }
    }
}

/// The serial number of the disk that the directory `path` is on.
pub(super) fn serial_at(cursor: &mut Cursor, path: &RelPath) -> Serial {
    match cursor.dir(path) {
        Ok(dir) => Serial::of(dir),
        Err(_) => Serial::NotNeeded,
    }
}

/// Whether a disk is the remembered one, as far as its serial number tells.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DiskMatch {
    /// It is certainly another.
    Different,
    /// It is the same, as long as its directory's identity is.
    Trusted,
    /// Another disk could pass for it, and only its files can tell.
    Doubtful,
}

impl DiskMatch {
    /// With `ignore_inode` the directory's identity is not compared, so only a serial number can
    /// give certainty.
    pub(super) fn of(now: Serial, remembered: Option<u64>, ignore_inode: bool) -> DiskMatch {
        let Some(remembered) = remembered else {
            return match now {
                Serial::NotNeeded if !ignore_inode => DiskMatch::Trusted,
                _ => DiskMatch::Doubtful,
            };
        };
        match now {
            Serial::Known(number) if number == remembered => DiskMatch::Trusted,
            Serial::Known(_) | Serial::NotNeeded => DiskMatch::Different,
            Serial::Unknown => DiskMatch::Doubtful,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use hbackup_proto_core::wire::Batch;

    use super::*;

    #[test]
    fn an_identity_is_stored_as_its_inode_and_then_its_time_of_birth() {
        let born = Some(SystemTime::UNIX_EPOCH + Duration::new(1_700_000_000, 5));
        let stored = Batch::from_iter([DirectoryIdentity { inode: 300, born }]);
        assert_eq!(
            stored.as_bytes(),
            Batch::from_iter([(300_u64, born)]).as_bytes()
        );
    }
}
