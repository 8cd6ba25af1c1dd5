//! Removes one entry of the folder, with all that it holds, and counts the files among that.

use std::io;

use hbackup_os_core::{Anchor, Errno, FileType, Stat, Step, Walk, if_exists, inode};
use hbackup_proto_core::RelPath;

use super::log::PullLog;

/// `stat` is what was found at `path`, which is never the folder itself.
pub(super) fn delete(
    folder: &Anchor,
    path: &RelPath,
    stat: &Stat,
    log: &PullLog,
) -> io::Result<()> {
    let mut walk = Walk::new(&folder.below(path)?)?;
    while let Some(step) = walk.next_entering()? {
        match step {
            Step::At(_, FileType::Directory) | Step::TooLong(_) => {}
            Step::At(inner, _) => {
                let (dir, name) = walk.locate(&inner)?;
                let file = if_exists(dir.stat(name))?.filter(inode::is_file);
                dir.remove(name)?;
                if let Some(file) = file {
                    log.count_deleted(inode::size(&file));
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
