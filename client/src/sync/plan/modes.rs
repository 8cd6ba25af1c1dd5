//! Finds out which of the folder's file systems keep modes. One that does not, such as exFAT, shows
//! a mode of its own for every file, and that must not reach other machines.

use std::cell::OnceCell;
use std::fs::File;
use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::volumes::keeps_metadata;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Dir, inode};
use hbackup_proto_core::RelPath;

use crate::restore::{PRIVATE_FILE, chmod, is_unsupported, mode_of};
use crate::sync::folder::SyncFolder;
use crate::sync::mounts::FolderMounts;

/// The modes that are tried on a file. It takes two, since a file system may always show the one.
const TRIAL_MODES: [u32; 2] = [0o751, 0o600];
/// The mode that a file system without modes usually shows for its directories.
const OPEN_TO_ALL: u32 = 0o777;

/// Says for each path in the folder whether modes are kept there.
pub(super) struct ModeSupport<'a> {
    folder: &'a SyncFolder<'a>,
    /// In the order of a listing, starting with the folder's own.
    file_systems: Vec<FileSystemInFolder>,
}

struct FileSystemInFolder {
    top: RelPath,
    /// It is only found out when it is first needed, since that may take a write.
    keeps_modes: OnceCell<bool>,
}

impl<'a> ModeSupport<'a> {
    pub(super) fn new(folder: &'a SyncFolder<'a>, mounts: &FolderMounts) -> ModeSupport<'a> {
        let unexamined = |top| FileSystemInFolder {
            top,
            keeps_modes: OnceCell::new(),
        };
        let mut file_systems = vec![unexamined(RelPath::root())];
        for mount in &mounts.found {
            file_systems.push(unexamined(mount.path.clone()));
        }
        ModeSupport {
            folder,
            file_systems,
        }
    }

    pub(super) fn are_kept_at(&self, path: &RelPath) -> bool {
        let mut file_systems = self.file_systems.iter();
        let Some(innermost) = file_systems.rfind(|mounted| path.is_within(&mounted.top)) else {
            return true;
        };
        *innermost
            .keeps_modes
            .get_or_init(|| self.examine(&innermost.top))
    }

    /// Whether the file system at `top` keeps modes. Its type often tells.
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
            && let Ok(keeps_modes) = try_on_a_new_file(dir)
        {
            return keeps_modes;
        }
        // Where nothing may be written, the usual sign must do.
        !inode::stat(dir).is_ok_and(|stat| mode_of(&stat) == OPEN_TO_ALL)
    }
}

/// FUSE and network file systems may keep modes or not, so only a trial can tell.
fn try_on_a_new_file(dir: &Dir) -> io::Result<bool> {
    let name = Dir::temporary_name();
    let file = dir.create(&name, PRIVATE_FILE)?;
    let keeps_modes = keeps_trial_modes(&file);
    drop(file);
    dir.remove(&name)?;
    keeps_modes
}

fn keeps_trial_modes(file: &File) -> io::Result<bool> {
    for mode in TRIAL_MODES {
        match chmod(Holder::Open(file.as_fd()), mode) {
            Err(error) if is_unsupported(&error) => return Ok(false),
            result => result?,
        }
        if mode_of(&inode::stat(file)?) != mode {
            return Ok(false);
        }
    }
    Ok(true)
}
