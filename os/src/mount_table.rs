//! Reads the table of this process's mounts, whose format is in proc_pid_mountinfo(5).
//!
//! Each mount is a line of fields with spaces between them, such as:
//!
//! ```text
//! 36 35 8:17 / /mnt/usb rw,noatime shared:1 - vfat /dev/sdb1 rw
//! ```

use std::ffi::OsString;
use std::fs::File;
use std::io;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::{Dir, ffi, inode};

const TABLE_PATH: &str = "/proc/self/mountinfo";
/// Which field of a line has the device, as `major:minor`, counted from 0.
const DEVICE_FIELD: usize = 2;
/// Which field has the mount point.
const POINT_FIELD: usize = 4;

/// The open table, for a caller that wants to know when it changes.
pub struct MountTable(File);

impl MountTable {
    pub fn open() -> io::Result<MountTable> {
        File::open(TABLE_PATH).map(MountTable)
    }

    /// The text of the table as it is at this moment.
    pub fn read(&self) -> io::Result<Vec<u8>> {
        std::fs::read(TABLE_PATH)
    }

    /// Returns once something has been mounted or unmounted since the last call, or since `open`.
    pub fn wait_for_change(&self) -> io::Result<()> {
        loop {
            match ffi::wait_for_priority_event(&self.0) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                waited => return waited,
            }
        }
    }
}

/// What the table says about one file system.
pub(crate) struct MountedFileSystem {
    /// The type, such as `ext4` or `fuse.sshfs`.
    pub(crate) kind: String,
    /// What is mounted, such as a device.
    pub(crate) source: PathBuf,
}

/// All the mount points. There are none on a system without `/proc`.
pub fn points() -> Vec<PathBuf> {
    let table = read_table();
    lines(&table).filter_map(point_in).collect()
}

/// The mount point in one line of the table.
pub fn point_in(line: &[u8]) -> Option<PathBuf> {
    fields(line).nth(POINT_FIELD).map(unescape_path)
}

/// The nearest mount point above `path`, unless that is `/`. `path` must have no symlinks.
pub fn point_above(path: &Path) -> Option<PathBuf> {
    points()
        .into_iter()
        .filter(|point| path.starts_with(point) && point != path && point != Path::new("/"))
        .max_by_key(|point| point.as_os_str().len())
}

/// Whether `path` lies below `point`, where a disk was once mounted and nothing is any more. It
/// is false if the table cannot be read.
pub fn has_lost_disk_above(path: &Path, point: &Path) -> bool {
    let points = points();
    let is_mounted = points.iter().any(|mounted| mounted == point);
    path.starts_with(point) && !points.is_empty() && !is_mounted
}

/// The file system that `dir` is on, or `None` if the table does not have its device.
pub(crate) fn mount_of(dir: &Dir) -> Option<MountedFileSystem> {
    let device = inode::device(&inode::stat(dir).ok()?);
    let major = rustix::fs::major(device);
    let minor = rustix::fs::minor(device);
    let device = format!("{major}:{minor}");

    let table = read_table();
    let line =
        lines(&table).find(|line| fields(line).nth(DEVICE_FIELD) == Some(device.as_bytes()))?;
    // The number of fields varies, so a lone hyphen marks where the type and the source are.
    let mut rest = fields(line).skip(DEVICE_FIELD + 1);
    rest.find(|field| *field == b"-")?;
    let kind = String::from_utf8_lossy(rest.next()?).into_owned();
    let source = unescape_path(rest.next()?);
    Some(MountedFileSystem { kind, source })
}

/// The text of the table, which is empty on a system without `/proc`.
fn read_table() -> Vec<u8> {
    match MountTable::open() {
        Ok(table) => table.read().unwrap_or_default(),
        Err(_) => Vec::new(),
    }
}

fn lines(table: &[u8]) -> impl Iterator<Item = &[u8]> {
    table.split(|&byte| byte == b'\n')
}

fn fields(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    line.split(|&byte| byte == b' ')
}

/// Decodes a path of the table, in which white space and backslashes are escaped: `\040` is a
/// space.
fn unescape_path(field: &[u8]) -> PathBuf {
    const ESCAPE_LEN: usize = 4;
    let mut path = Vec::new();
    let mut offset = 0;
    while offset < field.len() {
        if let Some(byte) = leading_escape(&field[offset..]) {
            path.push(byte);
            offset += ESCAPE_LEN;
        } else {
            path.push(field[offset]);
            offset += 1;
        }
    }
    OsString::from_vec(path).into()
}

/// If `text` starts with a backslash and three octal digits, returns the byte that they stand for.
fn leading_escape(text: &[u8]) -> Option<u8> {
    let [
        b'\\',
        high @ b'0'..=b'3',
        middle @ b'0'..=b'7',
        low @ b'0'..=b'7',
        ..,
    ] = text
    else {
        return None;
    };
    Some((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'))
}
