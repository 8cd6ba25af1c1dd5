//! Compares the file systems that are mounted in the folder with those of the last sync.
//!
//! The files of one that has gone, or that another hides, are missing from the scan, and must not
//! be taken for deleted. So such a mount point is *withheld*: nothing at or below it is synced, and
//! the memory of it stays until its disk is back.

use std::collections::HashSet;

use hbackup_proto_core::listing::{Pair, merge};
use hbackup_proto_core::{Content, RelPath};

use super::disks::{DirectoryIdentity, DiskMatch, MountPoint, serial_at};
use super::folder::SyncFolder;
use super::memory::SyncMemory;
use crate::Result;
use crate::cache::SpooledListing;
use crate::error::SyncError;

const UNMOUNTED: &str = "a file system was mounted there, and is not now; mount it, or give \
    --allow-empty to take its files for deleted";
const REPLACED: &str = "the file system that is mounted there seems not to be that of the last \
    sync, and it lacks files that were synced; --allow-empty takes them for deleted";

/// How many of a disk's synced files are looked for under other names.
const MOST_SAMPLES: usize = 1024;

/// What Windows or macOS puts on every disk, and which therefore says nothing of which disk it is.
const ON_EVERY_DISK: [&[u8]; 6] = [
    b"System Volume Information",
    b"$RECYCLE.BIN",
    b".DS_Store",
    b".fseventsd",
    b".Spotlight-V100",
    b".Trashes",
];

/// The mount points in the folder, now and at the last sync.
pub(super) struct FolderMounts {
    /// What is mounted now, in the order of a listing. The folder itself may be among them.
    pub(super) found: Vec<MountPoint>,
    /// What the next sync must find.
    pub(super) to_remember: Vec<MountPoint>,
    withheld: Vec<WithheldMount>,
}

/// A path that is not synced, since its file system is not the one that it was.
struct WithheldMount {
    path: RelPath,
    /// What the user is told.
    reason: &'static str,
}

impl FolderMounts {
    /// Compares the mount points that a scan has `found` with those in `memory`. `local` is the
    /// listing of that scan.
    pub(super) fn check(
        found: Vec<MountPoint>,
        folder: &SyncFolder<'_>,
        memory: &SyncMemory,
        local: &SpooledListing,
    ) -> Result<FolderMounts> {
        let mut mounts = FolderMounts {
            found,
            to_remember: Vec::new(),
            withheld: Vec::new(),
        };
        mounts.verify(folder)?;
        if folder.options().allow_empty {
            mounts.to_remember = mounts.found.clone();
        } else {
            mounts.withhold_replaced(folder, memory, local)?;
            mounts.withhold_unmounted(memory)?;
        }
        Ok(mounts)
    }

    /// Withholds each disk that is new at its mount point, and lacks files that were synced there.
    /// The folder's own disk is never withheld: if that is another, the memory has been dropped, or
    /// the whole sync is refused.
    fn withhold_replaced(
        &mut self,
        folder: &SyncFolder<'_>,
        memory: &SyncMemory,
        local: &SpooledListing,
    ) -> Result<()> {
        for mount in &self.found {
            let mut remembered = memory.mounts().iter();
            let before = remembered.find(|before| before.path == mount.path);
            let is_the_same = match before {
                Some(before) => is_same_disk(folder, before, mount, memory, local)?,
                None => false,
            };
            if is_the_same || mount.path.is_root() || !lacks_files(&mount.path, memory, local)? {
                self.to_remember.push(mount.clone());
                continue;
            }
            if let Some(before) = before {
                self.to_remember.push(before.clone());
            }
            self.withheld.push(WithheldMount {
                path: mount.path.clone(),
                reason: REPLACED,
            });
        }
        Ok(())
    }

    /// Withholds each mount point that was synced, and has no disk now.
    fn withhold_unmounted(&mut self, memory: &SyncMemory) -> Result<()> {
        for before in memory.mounts() {
            let is_found = self.found.iter().any(|mount| mount.path == before.path);
            if !is_found && !before.path.is_root() && was_synced(&before.path, memory)? {
                self.to_remember.push(before.clone());
                self.withheld.push(WithheldMount {
                    path: before.path.clone(),
                    reason: UNMOUNTED,
                });
            }
        }
        Ok(())
    }

    /// Whether nothing is withheld.
    pub(super) fn are_as_remembered(&self) -> bool {
        self.withheld.is_empty()
    }

    /// Returns the reason if `path` itself is a mount point that is withheld.
    pub(super) fn why_withheld(&self, path: &RelPath) -> Option<&'static str> {
        let mount = self.withheld.iter().find(|mount| mount.path == *path)?;
        Some(mount.reason)
    }

    /// Whether the folder itself is a mount point.
    pub(super) fn include_the_folder(&self) -> bool {
        self.found.first().is_some_and(|mount| mount.path.is_root())
    }

    /// Fails if a file system has been unmounted since it was found. What was seen or written there
    /// meanwhile is then not what that file system holds.
    pub(super) fn verify(&self, folder: &SyncFolder<'_>) -> Result<()> {
        let mut cursor = folder.cursor();
        for mount in &self.found {
            if let Some(now) = DirectoryIdentity::at(&mut cursor, &mount.path)
                && let Some(when_found) = mount.identity
                && now != when_found
            {
                let mount_point = folder.show(&mount.path);
                return Err(SyncError::UnmountedMeanwhile { mount_point }.into());
            }
        }
        Ok(())
    }
}

/// Whether the disk that is mounted `now` is the one that was there `before`.
fn is_same_disk(
    folder: &SyncFolder<'_>,
    before: &MountPoint,
    now: &MountPoint,
    memory: &SyncMemory,
    local: &SpooledListing,
) -> Result<bool> {
    let ignore_inode = folder.options().ignore_inode;
    if !ignore_inode && before.identity.is_some() && before.identity != now.identity {
        return Ok(false);
    }
    let serial = serial_at(&mut folder.cursor(), &now.path);
    match DiskMatch::of(serial, before.serial, ignore_inode) {
        DiskMatch::Different => Ok(false),
        DiskMatch::Trusted => Ok(true),
        DiskMatch::Doubtful => Ok(!is_nothing_left(&now.path, memory, local)?),
    }
}

/// Whether files were synced below `dir`, and none of them is still there in `local`, under its own
/// name or another. Where a disk has no identity, only this tells that it is another.
pub(super) fn is_nothing_left(
    dir: &RelPath,
    memory: &SyncMemory,
    local: &SpooledListing,
) -> Result<bool> {
    let mut missing = HashSet::new();
    for pair in merge(memory.agreed(), local.rewound()) {
        let (Some(agreed), found) = pair?.split() else {
            continue;
        };
        let Some(content) = agreed.entry.content() else {
            continue;
        };
        if !agreed.entry.path.is_within(dir) || is_on_every_disk(&agreed.entry.path) {
            continue;
        }
        if found.is_some() {
            return Ok(false);
        }
        if missing.len() < MOST_SAMPLES {
            missing.insert(*content);
        }
    }
    if has_any_content(&missing, dir, local)? {
        return Ok(false);
    }
    Ok(!missing.is_empty())
}

/// Whether a file below `dir` has one of `contents`. Empty files are all alike, and do not count.
fn has_any_content(
    contents: &HashSet<Content>,
    dir: &RelPath,
    local: &SpooledListing,
) -> Result<bool> {
    for item in local.rewound() {
        let entry = item?.entry;
        if let Some(content) = entry.content()
            && content.size > 0
            && contents.contains(content)
            && entry.path.is_within(dir)
        {
            return Ok(true);
        }
    }
    Ok(false)
}

fn is_on_every_disk(path: &RelPath) -> bool {
    let mut names = path.as_bytes().split(|&byte| byte == b'/');
    names.any(|name| ON_EVERY_DISK.contains(&name))
}

/// Whether the memory has `path`.
fn was_synced(path: &RelPath, memory: &SyncMemory) -> Result<bool> {
    for agreed in memory.agreed() {
        if agreed?.entry.path == *path {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether something that was agreed on below `dir` is missing from `local`.
fn lacks_files(dir: &RelPath, memory: &SyncMemory, local: &SpooledListing) -> Result<bool> {
    for pair in merge(memory.agreed(), local.rewound()) {
        if let Pair::Left(agreed) = pair?
            && agreed.entry.path.is_within(dir)
        {
            return Ok(true);
        }
    }
    Ok(false)
}
