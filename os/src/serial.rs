//! The serial number of a FAT, exFAT or NTFS disk. Those have no birth times and number their
//! inodes alike, so nothing else tells two of them apart.

use std::fs::{self, File};
use std::io::Read;
use std::ops::Range;
use std::os::unix::fs::FileTypeExt;
use std::path::Path;

use crate::{Dir, mount_table};

/// The types in the mount table under which such a disk can be.
const TYPES: [&str; 7] = [
    "vfat", "msdos", "exfat", "ntfs", "ntfs3", "fuseblk", ANY_FUSE,
];
/// The type of a FUSE mount that does not say what it is. Most of those are no disk at all.
const ANY_FUSE: &str = "fuse";

const BOOT_SECTOR: usize = 512;

/// How one kind of boot sector is recognised, and where it has the serial number.
struct BootSectorLayout {
    signature: &'static [u8],
    signature_offset: usize,
    /// The bytes of the number, the lowest first.
    serial: Range<usize>,
}

const LAYOUTS: [BootSectorLayout; 4] = [
    BootSectorLayout {
        signature: b"EXFAT   ",
        signature_offset: 3,
        serial: 100..104,
    },
    BootSectorLayout {
        signature: b"NTFS    ",
        signature_offset: 3,
        serial: 72..80,
    },
    BootSectorLayout {
        signature: b"FAT32",
        signature_offset: 82,
        serial: 67..71,
    },
    // This one is for both FAT12 and FAT16.
    BootSectorLayout {
        signature: b"FAT1",
        signature_offset: 54,
        serial: 39..43,
    },
];

/// What is known of a disk's serial number.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Serial {
    /// It is another kind of file system.
    NotNeeded,
    /// This user may not read the device, and udev does not know it.
    Unknown,
    Known(u64),
}

impl Serial {
    /// Looks up the serial number of the disk that `dir` is on.
    pub fn of(dir: &Dir) -> Serial {
        let Some(mount) = mount_table::mount_of(dir) else {
            return Serial::NotNeeded;
        };
        if !TYPES.contains(&mount.kind.as_str()) {
            return Serial::NotNeeded;
        }
        match from_boot_sector(&mount.source).or_else(|| from_udev(&mount.source)) {
            Some(number) => Serial::Known(number),
            None if mount.kind == ANY_FUSE => Serial::NotNeeded,
            None => Serial::Unknown,
        }
    }

    /// The number, if it is known.
    pub fn number(self) -> Option<u64> {
        match self {
            Serial::Known(number) => Some(number),
            Serial::NotNeeded | Serial::Unknown => None,
        }
    }
}

/// Reads the number from a device or an image file, which mostly only root may do.
fn from_boot_sector(device: &Path) -> Option<u64> {
    // The source of a mount can be any text, and need not name a disk.
    let kind = fs::metadata(device).ok()?.file_type();
    if !device.is_absolute() || !(kind.is_block_device() || kind.is_file()) {
        return None;
    }
    let mut sector = [0; BOOT_SECTOR];
    File::open(device).ok()?.read_exact(&mut sector).ok()?;
    let layout = LAYOUTS
        .iter()
        .find(|layout| sector[layout.signature_offset..].starts_with(layout.signature))?;
    let serial = &sector[layout.serial.clone()];
    let mut bytes = [0; 8];
    bytes[..serial.len()].copy_from_slice(serial);
    Some(u64::from_le_bytes(bytes))
}

/// udev makes a symlink to each such device, whose name is the serial number in hexadecimal. Any
/// user can read those.
fn from_udev(device: &Path) -> Option<u64> {
    let device = device.canonicalize().ok()?;
    for link in fs::read_dir("/dev/disk/by-uuid").ok()?.flatten() {
        let target = link.path().canonicalize();
        if target.is_ok_and(|target| target == device) {
            let digits = link.file_name().to_str()?.replace('-', "");
            return u64::from_str_radix(&digits, 16).ok();
        }
    }
    None
}
