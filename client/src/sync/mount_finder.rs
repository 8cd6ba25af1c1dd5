//! Follows a scan of the folder, to find where file systems are mounted in it.

use std::collections::HashSet;
use std::io;
use std::os::unix::ffi::OsStrExt;

use hbackup_os_core::{Cursor, Stat, filesystem, inode, mount_table};
use hbackup_proto_core::RelPath;

use super::disks::{DirectoryIdentity, MountPoint, serial_at};
use super::folder::SyncFolder;

/// It must be shown all that the scan finds, in the order of the scan.
pub(super) struct MountFinder {
    cursor: Cursor,
    /// The device of each directory that the scan is in, from the top down.
    devices_above: Vec<u64>,
    /// The mount points in the folder by the kernel's table, which spare a call for each file.
    in_mount_table: HashSet<RelPath>,
    found: Vec<MountPoint>,
}

impl MountFinder {
    pub(super) fn new(folder: &SyncFolder<'_>) -> MountFinder {
        let mut in_mount_table = HashSet::new();
        for point in mount_table::points() {
            if let Ok(below) = point.strip_prefix(&folder.canonical)
                && let Ok(path) = RelPath::new(below.as_os_str().as_bytes())
            {
                in_mount_table.insert(path);
            }
        }
        MountFinder {
            cursor: folder.cursor(),
            devices_above: Vec::new(),
            in_mount_table,
            found: Vec::new(),
        }
    }

    /// Takes a directory that the scan has entered, with what the scan saw of it.
    pub(super) fn visit_directory(&mut self, path: &RelPath, scanned: &Stat) {
        let device = inode::device(scanned);
        self.devices_above.truncate(path.depth());
        let parent_device = self.devices_above.last();
        let changes_device = parent_device.is_some_and(|&parent| parent != device);
        self.devices_above.push(device);

        // A bind mount need not change the device, and a subvolume is no mount point.
        if changes_device || self.is_mount_point(path, scanned).unwrap_or(false) {
            let identity = DirectoryIdentity::at(&mut self.cursor, path);
            let serial = serial_at(&mut self.cursor, path).number();
            self.found.push(MountPoint {
                path: path.clone(),
                identity,
                serial,
            });
        }
    }

    /// Takes anything that is no directory, since a single file can be mounted too.
    pub(super) fn visit_file(&mut self, path: &RelPath) {
        if self.in_mount_table.contains(path) {
            self.found.push(MountPoint::unidentified(path));
        }
    }

    /// Returns the mount points in the order of a listing. The folder itself may be the first.
    pub(super) fn finish(self) -> Vec<MountPoint> {
        self.found
    }

    /// What has been mounted only since the scan entered the directory does not count, since the
    /// scan is listing what lies under it.
    fn is_mount_point(&mut self, path: &RelPath, scanned: &Stat) -> io::Result<bool> {
        let (parent, name) = self.cursor.locate(path)?;
        if !filesystem::is_mount_point(parent, name)? {
            return Ok(false);
        }
        Ok(inode::identity(&parent.stat(name)?) == inode::identity(scanned))
    }
}
