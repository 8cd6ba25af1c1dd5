//! Removes one entry of the folder, with all that it holds. No symlink is followed.

use std::io;

use hbackup_os_core::{Anchor, Errno, FileType, Stat, Step, Walk, if_exists, inode};
use hbackup_proto_core::RelPath;

use crate::log::PullLog;

/// Deletes the entry at `path`, which is never the folder itself. `stat` is what was found there.
/// The log gets one line for the entry, and counts each file that goes with it.
pub(crate) fn delete(
    folder: &Anchor,
    path: &RelPath,
    stat: &Stat,
    log: &PullLog,
) -> io::Result<()> {
    let mut walk = Walk::new(&folder.below(path)?)?.spooling();
    while let Some(step) = walk.next_entering()? {
        match step {
            // A directory is removed as it is left, which fails if a path in it was too long.
            Step::At(_, FileType::Directory) | Step::TooLong(_) => {}
            Step::At(inner, _) => {
                let (dir, name) = walk.locate(&inner)?;
                let found = if_exists(dir.stat(name))?;
                dir.remove(name)?;
                if let Some(file) = found.filter(inode::is_file) {
                    log.count_deleted_file(inode::size(&file));
                }
            }
            Step::Leave(inner) => {
                let (dir, name) = walk.locate(&inner)?;
                if !dir.remove_dir_if_empty(name)? {
                    return Err(Errno::NOTEMPTY.into());
                }
            }
        }
    }
    log.deleted(path, inode::kind(stat), inode::size(stat));
    Ok(())
}
