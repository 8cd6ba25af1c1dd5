//! Lists the names in a directory. `.` and `..` are never among them.

use std::io;
use std::mem::MaybeUninit;

use rustix::fs::{FileType, RawDir};

use super::Dir;
use crate::inode;

/// How many bytes of names one system call may return.
const LIST_BUFFER: usize = 32 << 10;

/// A name in a directory.
#[derive(Debug)]
pub struct Listed {
    pub name: Box<[u8]>,
    /// It is `Unknown` only if neither the directory nor `stat` could tell.
    pub kind: FileType,
    /// The inode number, as the directory gives it.
    pub(crate) inode: u64,
}

impl Dir {
    /// All the names, sorted as bytes.
    pub fn list(&self) -> io::Result<Vec<Listed>> {
        self.handle_for_listing()?.list_fresh(usize::MAX)
    }

    /// Whether it has no names. It does not list more than the first.
    pub fn is_empty(&self) -> io::Result<bool> {
        let first = self.handle_for_listing()?.list_fresh(1)?;
        Ok(first.is_empty())
    }

    /// Whether it has a name that is `wanted`. It lists no further than the first of those.
    #[doc(hidden)]
    pub fn has_any(&self, wanted: impl Fn(&[u8]) -> bool) -> io::Result<bool> {
        let mut buffer = [MaybeUninit::uninit(); LIST_BUFFER];
        let mut entries = RawDir::new(self.handle_for_listing()?, &mut buffer);
        while let Some(entry) = entries.next() {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if !is_dot_or_dot_dot(name) && wanted(name) {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Up to `most` names, sorted as bytes. Listing moves a handle's position, so this handle must
    /// not have been listed before.
    pub(crate) fn list_fresh(&self, most: usize) -> io::Result<Vec<Listed>> {
        let mut buffer = [MaybeUninit::uninit(); LIST_BUFFER];
        let mut entries = RawDir::new(self, &mut buffer);
        let mut names = Vec::new();
        while names.len() < most
            && let Some(entry) = entries.next()
        {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if is_dot_or_dot_dot(name) {
                continue;
            }
            let kind = match entry.file_type() {
                FileType::Unknown => self.kind_by_stat(name),
                known => known,
            };
            names.push(Listed {
                name: name.into(),
                kind,
                inode: entry.ino(),
            });
        }
        names.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(names)
    }

    /// A new handle has a position of its own, so several threads can list one `Dir` at once.
    fn handle_for_listing(&self) -> io::Result<Dir> {
        self.dir(b".")
    }

    /// The type of `name`, on a file system whose directories do not record it.
    fn kind_by_stat(&self, name: &[u8]) -> FileType {
        match self.stat(name) {
            Ok(stat) => inode::kind(&stat),
            Err(_) => FileType::Unknown,
        }
    }
}

fn is_dot_or_dot_dot(name: &[u8]) -> bool {
    matches!(name, b"." | b"..")
}
