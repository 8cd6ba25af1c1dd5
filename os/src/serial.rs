//! The serial number of a FAT, exFAT or NTFS disk. Those have no birth times and number their inodes
//! alike, so nothing else tells two of them apart.

use std::fs::{self, File};
use std::io::Read;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use crate::{Dir, mount_table};

/// The types in the mount table under which such a disk can be.
const TYPES: [&str; 7] = ["vfat", "msdos", "exfat", "ntfs", "ntfs3", "fuseblk", "fuse"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Serial {
    /// It is another kind of file system.
    NotNeeded,
    /// This user may not read the device, and udev does not know it.
    Unknown,
    Known(u64),
}

impl Serial {
    /// Of the disk that `dir` is on.
    pub fn of(dir: &Dir) -> Serial {
        let Some(mount) = mount_table::mount_of(dir) else {
            return Serial::NotNeeded;
        };
        if !TYPES.contains(&mount.kind.as_str()) {
            return Serial::NotNeeded;
        }
        match from_boot_sector(&mount.source).or_else(|| from_udev(&mount.source)) {
            Some(number) => Serial::Known(number),
            None if mount.kind == "fuse" => Serial::NotNeeded,
            None => Serial::Unknown,
        }
    }

    pub fn number(self) -> Option<u64> {
        match self {
            Serial::Known(number) => Some(number),
            Serial::NotNeeded | Serial::Unknown => None,
        }
    }
}

fn from_boot_sector(device: &Path) -> Option<u64> {
    let kind = fs::metadata(device).ok()?.file_type();
    if !device.is_absolute() || !(kind.is_block_device() || kind.is_file()) {
        return None;
    }
    let mut sector = [0; 512];
    File::open(device).ok()?.read_exact(&mut sector).ok()?;
    let place = if sector[3..].starts_with(b"EXFAT   ") {
        100..104
    } else if sector[3..].starts_with(b"NTFS    ") {
        72..80
    } else if sector[82..].starts_with(b"FAT32") {
        67..71
    } else if sector[54..].starts_with(b"FAT1") {
        39..43
    } else {
        return None;
    };
    let mut bytes = [0; 8];
    bytes[..place.len()].copy_from_slice(&sector[place]);
    Some(u64::from_le_bytes(bytes))
}

/// udev names a link to each such device by its serial number, in hexadecimal.
fn from_udev(device: &Path) -> Option<u64> {
    let device = device.canonicalize().ok()?;
    for link in fs::read_dir("/dev/disk/by-uuid").ok()?.flatten() {
        if link
            .path()
            .canonicalize()
            .is_ok_and(|target| target == device)
        {
            let digits = link.file_name().to_str()?.replace('-', "");
            return u64::from_str_radix(&digits, 16).ok();
        }
    }
    None
}
