//! Which of the folder's file systems keep modes. One that does not, such as exFAT, shows a mode of
//! its own for every file, and that must not reach other machines.

use std::cell::OnceCell;
use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Dir, inode};
use hbackup_proto_core::RelPath;

use super::folder::SyncFolder;
use super::mounts::FolderMounts;
use crate::restore::{chmod, is_unsupported};
use hbackup_os_core::volumes::keeps_metadata;

pub(super) struct ModeSupport<'a> {
    folder: &'a SyncFolder<'a>,
    /// The top of each file system in the order of a listing, and its answer once that is known.
    tops: Vec<(RelPath, OnceCell<bool>)>,
}

impl<'a> ModeSupport<'a> {
    pub(super) fn new(folder: &'a SyncFolder<'a>, mounts: &FolderMounts) -> ModeSupport<'a> {
        let mut tops = vec![(RelPath::root(), OnceCell::new())];
        tops.extend(
            mounts
                .found
                .iter()
                .map(|mount| (mount.path.clone(), OnceCell::new())),
        );
        ModeSupport { folder, tops }
    }

    pub(super) fn are_kept_at(&self, path: &RelPath) -> bool {
        let innermost = self.tops.iter().rfind(|(top, _)| path.is_within(top));
        innermost.is_none_or(|(top, answer)| *answer.get_or_init(|| self.examine(top)))
    }

    fn examine(&self, top: &RelPath) -> bool {
        let mut cursor = self.folder.cursor();
        let Ok(dir) = cursor.dir(top) else {
            return true;
        };
        if keeps_metadata(dir) {
            return true;
        }
        if matches!(FileSystem::of(dir), Ok(FileSystem::Fat)) {
            return false;
        }
        if !self.folder.options().dry_run
            && let Ok(answer) = probe(dir)
        {
            return answer;
        }
        // Where nothing may be written, the usual sign must do.
        !inode::stat(dir).is_ok_and(|stat| stat.st_mode & 0o7777 == 0o777)
    }
}

/// Tries it on a new file, since FUSE and network file systems may do either.
fn probe(dir: &Dir) -> io::Result<bool> {
    let name = Dir::temporary_name();
    let file = dir.create(&name, 0o600)?;
    let keeps = |mode| match chmod(Holder::Open(file.as_fd()), mode) {
        Ok(()) => Ok(inode::stat(&file)?.st_mode & 0o7777 == mode),
        Err(error) if is_unsupported(&error) => Ok(false),
        Err(error) => Err(error),
    };
    let answer = keeps(0o751).and_then(|first| Ok(first && keeps(0o600)?));
    drop(file);
    dir.remove(&name)?;
    answer
}
