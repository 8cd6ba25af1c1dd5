//! Whether a store's file system can take backups. It is asked before anything is uploaded.

use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::{Context, Dir, Errno, FileType, if_exists, inode, is_errno};
use hbackup_proto_core::show;
use rustix::fs::{AtFlags, StatxFlags};

use super::Area;
use crate::{Error, PlainStore, Result, stale};

/// The areas between which files are linked or renamed.
const LINKED: [Area; 7] = [
    Area::Objects,
    Area::Data,
    Area::Backups,
    Area::Trees,
    Area::Manifests,
    Area::Collisions,
    Area::Staging,
];

/// `FS_CASEFOLD_FL`, by which ext4 and F2FS ignore letter case in one directory and its new children.
const CASEFOLD: u32 = 0x4000_0000;

/// What two directories must have in common for a hard link between them: the device, which differs
/// between Btrfs subvolumes, and the mount, which differs for a bind mount. Linux before 5.8 does
/// not tell the mount.
fn mount_of(dir: &Dir) -> io::Result<(u64, Option<u64>)> {
    let (device, _) = inode::identity(&inode::stat(dir)?);
    let statx = rustix::fs::statx(dir.as_fd(), "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID).ok();
    let statx = statx.filter(|statx| statx.stx_mask & StatxFlags::MNT_ID.bits() != 0);
    Ok((device, statx.map(|statx| statx.stx_mnt_id)))
}

/// Whether the name `present`, which has small letters, can also be reached in capitals.
fn answers_to_capitals(dir: &Dir, present: &[u8]) -> io::Result<bool> {
    let capitals = present.to_ascii_uppercase();
    Ok(dir.has(&capitals)? && !stale::is_listed(dir, &capitals)?)
}

fn folds_case(dir: &Dir) -> bool {
    rustix::fs::ioctl_getflags(dir).is_ok_and(|flags| flags.bits() & CASEFOLD != 0)
}

impl PlainStore {
    /// Tries the file system out with a file at the top, for a directory that is about to become a
    /// store.
    pub(super) fn try_file_system(&self) -> Result<()> {
        let probe = Dir::temporary_name();
        self.root.create(&probe, 0o600).doing("write to", self)?;
        let tried = self.try_with(&probe);
        self.root.remove(&probe).doing("write to", self)?;
        tried?;
        self.check_file_system()
    }

    fn try_with(&self, probe: &[u8]) -> Result<()> {
        const NO_LINKS: [Errno; 3] = [Errno::PERM, Errno::NOTSUP, Errno::NOSYS];
        let link = Dir::temporary_name();
        match self.root.link(probe, &self.root, &link) {
            Err(error) if NO_LINKS.iter().any(|&errno| is_errno(&error, errno)) => {
                let cause = show::cause(&error);
                return Err(Error::NoHardLinks(format!(
                    "{cause}; put the store on another, such as ext4, XFS or Btrfs"
                )));
            }
            linked => linked.doing("link in", self)?,
        }
        self.root.remove(&link).doing("write to", self)?;
        if answers_to_capitals(&self.root, probe).doing("examine", self)? {
            return Err(self.ignores_case());
        }
        Ok(())
    }

    /// Fails if the file system ignores letter case, or if a hard link cannot reach every area. It
    /// writes nothing. Such a store can still be read, checked and pruned.
    #[doc(hidden)]
    pub fn check_file_system(&self) -> Result<()> {
        let objects = Area::Objects.name().as_bytes();
        if answers_to_capitals(&self.root, objects).doing("examine", self)? {
            return Err(self.ignores_case());
        }
        let top = mount_of(&self.root).doing("examine", self)?;
        for area in LINKED {
            let shown = format!("{self}/{}", area.name());
            let stat =
                if_exists(self.root.stat(area.name().as_bytes())).doing("examine", &shown)?;
            let Some(stat) = stat else { continue };
            if inode::kind(&stat) == FileType::Symlink {
                return Err(Error::Refused(format!(
                    "{shown} is a symlink, which hbackup never follows in a store; put the \
                     directory itself there, or move the whole store"
                )));
            }
            let dir = self.need(area)?;
            if mount_of(&dir).doing("examine", &shown)? != top {
                return Err(Error::Refused(format!(
                    "{shown} is on another mount or subvolume than the rest of the store, and hard \
                     links cannot cross that; put the whole store on one file system"
                )));
            }
            if folds_case(&dir) {
                return Err(self.ignores_case());
            }
        }
        Ok(())
    }

    fn ignores_case(&self) -> Error {
        Error::Refused(format!(
            "the file system of {self} ignores letter case, so it cannot hold both `a` and `A`; put \
             the store on one that is case-sensitive"
        ))
    }
}
