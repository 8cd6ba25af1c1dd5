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
        let mut names = Vec::new();
        self.handle_for_listing()?.visit_names(|listed| {
            names.push(listed);
            Ok(())
        })?;
        names.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Ok(names)
    }

    /// Whether it has no names. It does not list more than the first.
    pub fn is_empty(&self) -> io::Result<bool> {
        Ok(!self.has_any(|_| true)?)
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

    /// Removes the temporary names that an interrupted run has left. One that stays harms nothing,
    /// so only a failure to list is an error.
    #[doc(hidden)]
    pub fn remove_temporary_names(&self) -> io::Result<()> {
        self.handle_for_listing()?.visit_names(|listed| {
            if Dir::is_temporary_name(&listed.name) {
                self.remove(&listed.name).ok();
            }
            Ok(())
        })
    }

    /// Hands each name to `visit`, in no order. Listing moves a handle's position, so this handle
    /// must not have been listed before.
    pub(super) fn visit_names(
        &self,
        mut visit: impl FnMut(Listed) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut buffer = [MaybeUninit::uninit(); LIST_BUFFER];
        let mut entries = RawDir::new(self, &mut buffer);
        while let Some(entry) = entries.next() {
            let entry = entry?;
            let name = entry.file_name().to_bytes();
            if is_dot_or_dot_dot(name) {
                continue;
            }
            let kind = match entry.file_type() {
                FileType::Unknown => self.kind_by_stat(name),
                known => known,
            };
            visit(Listed {
                name: name.into(),
                kind,
                inode: entry.ino(),
            })?;
        }
        Ok(())
    }

    /// A new handle has a position of its own, so several threads can list one `Dir` at once.
    pub(super) fn handle_for_listing(&self) -> io::Result<Dir> {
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
