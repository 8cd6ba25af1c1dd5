//! The places at which file systems are mounted, by proc_pid_mountinfo(5).

use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};

use crate::filesystem::MountTable;
use crate::{Dir, inode};

/// A path as the mount table spells it, with white space and backslashes in octal.
fn unescaped(mut field: &[u8]) -> PathBuf {
    let mut path = Vec::new();
    loop {
        field = match field {
            [] => return OsString::from_vec(path).into(),
            [
                b'\\',
                high @ b'0'..=b'3',
                middle @ b'0'..=b'7',
                low @ b'0'..=b'7',
                rest @ ..,
            ] => {
                path.push((high - b'0') * 64 + (middle - b'0') * 8 + (low - b'0'));
                rest
            }
            [byte, rest @ ..] => {
                path.push(*byte);
                rest
            }
        };
    }
}

/// The mount point in one line of the table.
pub fn point_in(line: &[u8]) -> Option<PathBuf> {
    line.split(|&byte| byte == b' ').nth(4).map(unescaped)
}

/// The table, which is empty on a system without `/proc`.
fn read() -> Vec<u8> {
    MountTable::open()
        .and_then(|table| table.read())
        .unwrap_or_default()
}

pub(crate) struct Mount {
    /// The type, such as `ext4` or `fuse.sshfs`.
    pub(crate) kind: String,
    /// What is mounted, such as a device.
    pub(crate) source: PathBuf,
}

/// How the file system of `dir` is mounted.
pub(crate) fn mount_of(dir: &Dir) -> Option<Mount> {
    let device = inode::identity(&inode::stat(dir).ok()?).0;
    let device = format!(
        "{}:{}",
        rustix::fs::major(device),
        rustix::fs::minor(device)
    );
    for line in read().split(|&byte| byte == b'\n') {
        let mut fields = line.split(|&byte| byte == b' ');
        if fields.nth(2) == Some(device.as_bytes()) {
            fields.find(|field| *field == b"-")?;
            let kind = String::from_utf8_lossy(fields.next()?).into_owned();
            return Some(Mount {
                kind,
                source: unescaped(fields.next()?),
            });
        }
    }
    None
}

pub fn points() -> Vec<PathBuf> {
    read()
        .split(|&byte| byte == b'\n')
        .filter_map(point_in)
        .collect()
}

/// The nearest mount point above `path`, which has no symlinks, unless that is `/`.
pub fn point_above(path: &Path) -> Option<PathBuf> {
    let mut above = points();
    above.retain(|point| path.starts_with(point) && point != path && point != Path::new("/"));
    above
        .into_iter()
        .max_by_key(|point| point.as_os_str().len())
}

/// Whether `path` still lies below `point`, on which nothing is mounted any more.
pub fn has_lost_disk_above(path: &Path, point: &Path) -> bool {
    let points = points();
    path.starts_with(point) && !points.is_empty() && !points.iter().any(|found| found == point)
}
