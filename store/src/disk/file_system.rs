//! Finds out whether a store's file system can take backups, before anything is uploaded. It must
//! have hard links that reach every area, and must tell capitals from small letters.

use std::io;
use std::os::fd::AsFd;

use hbackup_os_core::{Context, Dir, Errno, FileType, if_exists, inode, is_errno};
use hbackup_proto_core::show;
use hbackup_repo::Error;
use rustix::fs::{AtFlags, StatxFlags};

use super::layout::{Area, Layout, PRIVATE_FILE};
use super::stale;
use crate::Result;

/// The areas between which files are linked or renamed.
const LINKED_AREAS: [Area; 7] = [
    Area::Objects,
    Area::Data,
    Area::Backups,
    Area::Trees,
    Area::Manifests,
    Area::Collisions,
    Area::Staging,
];

/// The flag by which ext4 and F2FS ignore letter case in one directory and in its new children.
const FS_CASEFOLD_FL: u32 = 0x4000_0000;

/// Why a store cannot take backups where it is. Each variant holds what the message shows.
#[derive(Debug, thiserror::Error)]
enum UnfitFileSystem {
    #[error("{}; put the store on another, such as ext4, XFS or Btrfs", show::cause(.0))]
    NoHardLinks(io::Error),
    #[error(
        "the file system of {store} ignores letter case, so it cannot hold both `a` and `A`; put \
         the store on one that is case-sensitive"
    )]
    IgnoresCase { store: String },
    #[error(
        "{area} is a symlink, which hbackup never follows in a store; put the directory itself \
         there, or move the whole store"
    )]
    AreaIsSymlink { area: String },
    #[error(
        "{area} is on another mount or subvolume than the rest of the store, and hard links \
         cannot cross that; put the whole store on one file system"
    )]
    AreaOnOtherMount { area: String },
}

impl From<UnfitFileSystem> for Error {
    fn from(error: UnfitFileSystem) -> Error {
        let message = error.to_string();
        match error {
            UnfitFileSystem::NoHardLinks(_) => Error::NoHardLinks(message),
            UnfitFileSystem::IgnoresCase { .. }
            | UnfitFileSystem::AreaIsSymlink { .. }
            | UnfitFileSystem::AreaOnOtherMount { .. } => Error::Refused(message),
        }
    }
}

/// Fails if the file system ignores letter case, or if a hard link cannot reach every area. It
/// writes nothing. A store that fails can still be read, checked and pruned.
pub(crate) fn check(layout: &Layout) -> Result<()> {
    let objects = Area::Objects.name().as_bytes();
    if answers_to_capitals(&layout.root, objects).doing("examine", layout)? {
        return Err(ignores_case(layout));
    }
    let top = LinkDomain::of(&layout.root).doing("examine", layout)?;
    for area in LINKED_AREAS {
        check_area(layout, area, &top)?;
    }
    Ok(())
}

fn check_area(layout: &Layout, area: Area, top: &LinkDomain) -> Result<()> {
    let shown = format!("{layout}/{}", area.name());
    let stat = if_exists(layout.root.stat(area.name().as_bytes()));
    let Some(stat) = stat.doing("examine", &shown)? else {
        return Ok(());
    };
    if inode::kind(&stat) == FileType::Symlink {
        return Err(UnfitFileSystem::AreaIsSymlink { area: shown }.into());
    }
    let dir = layout.required_area(area)?;
    if LinkDomain::of(&dir).doing("examine", &shown)? != *top {
        return Err(UnfitFileSystem::AreaOnOtherMount { area: shown }.into());
    }
    if folds_case(&dir) {
        return Err(ignores_case(layout));
    }
    Ok(())
}

/// As `check`, for a directory that is about to become a store. Since that has nothing to look at
/// yet, a file is made at its top, tried, and removed again.
pub(super) fn try_out(layout: &Layout) -> Result<()> {
    let root = &layout.root;
    let probe = Dir::temporary_name();
    root.create(&probe, PRIVATE_FILE)
        .doing("write to", layout)?;
    let tried = try_with_file(layout, &probe);
    root.remove(&probe).doing("write to", layout)?;
    tried?;
    check(layout)
}

fn try_with_file(layout: &Layout, probe: &[u8]) -> Result<()> {
    let root = &layout.root;
    let link = Dir::temporary_name();
    match root.link(probe, root, &link) {
        Err(error) if lacks_such_links(&error) => {
            return Err(UnfitFileSystem::NoHardLinks(error).into());
        }
        linked => linked.doing("link in", layout)?,
    }
    root.remove(&link).doing("write to", layout)?;
    if answers_to_capitals(root, probe).doing("examine", layout)? {
        return Err(ignores_case(layout));
    }
    Ok(())
}

/// Says whether making a hard link or a symlink failed because the file system has none at all.
pub(super) fn lacks_such_links(error: &io::Error) -> bool {
    is_errno(error, Errno::PERM) || is_errno(error, Errno::NOTSUP) || is_errno(error, Errno::NOSYS)
}

/// What two directories must have in common for a hard link between them.
#[derive(PartialEq)]
struct LinkDomain {
    /// It differs between Btrfs subvolumes.
    device: u64,
    /// It differs for a bind mount. Linux before 5.8 does not tell it.
    mount: Option<u64>,
}

impl LinkDomain {
    fn of(dir: &Dir) -> io::Result<LinkDomain> {
        let device = inode::device(&inode::stat(dir)?);
        let statx = rustix::fs::statx(dir.as_fd(), "", AtFlags::EMPTY_PATH, StatxFlags::MNT_ID);
        let mount = match statx {
            Ok(statx) if statx.stx_mask & StatxFlags::MNT_ID.bits() != 0 => Some(statx.stx_mnt_id),
            _ => None,
        };
        Ok(LinkDomain { device, mount })
    }
}

/// Says whether the name `present`, which has small letters, can also be reached in capitals.
fn answers_to_capitals(dir: &Dir, present: &[u8]) -> io::Result<bool> {
    let capitals = present.to_ascii_uppercase();
    Ok(dir.has(&capitals)? && !stale::is_listed(dir, &capitals)?)
}

fn folds_case(dir: &Dir) -> bool {
    rustix::fs::ioctl_getflags(dir).is_ok_and(|flags| flags.bits() & FS_CASEFOLD_FL != 0)
}

fn ignores_case(layout: &Layout) -> Error {
    let store = layout.to_string();
    UnfitFileSystem::IgnoresCase { store }.into()
}
