//! Finds what a path of the source leads to at this moment.
//!
//! A cursor keeps directories open, and an open directory is still found after it has been moved.
//! That is fast, but cannot tell whether a file is still at its path. These functions can, since
//! they start from the top of the source each time.

use std::io;

use hbackup_os_core::{Anchor, Cursor, Stat, if_exists, inode};
use hbackup_proto_core::RelPath;

/// Linux's limit on a path in one system call.
const PATH_MAX: usize = 4096;

/// The `stat` of what is at `path`, or `None` if nothing is.
pub(super) fn stat_from_top(source: &Anchor, path: &RelPath) -> io::Result<Option<Stat>> {
    if path.is_root() {
        return if_exists(source.parent.stat(&source.name));
    }
    let whole_path = [&source.name, &b"/"[..], path.as_bytes()].concat();
    if whole_path.len() < PATH_MAX {
        if_exists(source.parent.stat(&whole_path))
    } else {
        if_exists(stat_through(&mut source.cursor(), path))
    }
}

/// Whether `path` leads to the inode that `stat` describes. If that cannot be told, it does not.
pub(super) fn leads_to(source: &Anchor, path: &RelPath, stat: &Stat) -> bool {
    match stat_from_top(source, path) {
        Ok(Some(found)) => inode::identity(&found) == inode::identity(stat),
        Ok(None) | Err(_) => false,
    }
}

/// The `stat` of what a cursor finds at `path`. That is up to date only if the cursor is new.
pub(super) fn stat_through(cursor: &mut Cursor, path: &RelPath) -> io::Result<Stat> {
    let (dir, name) = cursor.locate(path)?;
    dir.stat(name)
}
