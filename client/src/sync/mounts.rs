//! The file systems that are mounted in the folder. The files of one that has gone, or that another
//! now hides, are missing from the scan, and must not be taken for deleted.

use std::collections::HashSet;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::time::SystemTime;

use hbackup_os_core::serial::Serial;
use hbackup_os_core::{Cursor, Dir, Stat, filesystem, inode, mount_table};
use hbackup_proto_core::RelPath;
use hbackup_proto_core::listing::{Pair, merge};
use serde::{Deserialize, Serialize};

use super::folder::SyncFolder;
use super::memory::SyncMemory;
use crate::cache::Items;
use crate::error::spooled;
use crate::{Error, Result};

const UNMOUNTED: &str = "a file system was mounted there, and is not now; mount it, or give \
    --allow-empty to take its files for deleted";
const REPLACED: &str = "the file system that is mounted there seems not to be that of the last sync, and it \
    lacks files that were synced; --allow-empty takes them for deleted";

/// The synced files of a disk that are looked for under other names.
const SAMPLES: usize = 1024;

/// A directory's inode and birth time.
pub(super) type Identity = (u64, Option<SystemTime>);

pub(super) fn identity_of(dir: &Dir) -> io::Result<Identity> {
    let meta = dir.as_file().metadata()?;
    Ok((meta.ino(), meta.created().ok()))
}

/// A mount point, or the top of a Btrfs subvolume.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub(super) struct MountPoint {
    pub(super) path: RelPath,
    /// That of the mounted directory, if it is known.
    pub(super) identity: Option<Identity>,
    pub(super) serial: Option<u64>,
}

impl MountPoint {
    pub(super) fn unidentified(path: &RelPath) -> MountPoint {
        MountPoint {
            path: path.clone(),
            identity: None,
            serial: None,
        }
    }
}

/// What the serial numbers and the options can say of a disk, beside its directory's identity.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum DiskMatch {
    Another,
    /// Nothing speaks against the identity.
    Trusted,
    /// Another disk could pass for it, and only its files can tell.
    Doubtful,
}

impl DiskMatch {
    pub(super) fn of(now: Serial, before: Option<u64>, ignore_inode: bool) -> DiskMatch {
        match (now, before) {
            (Serial::Known(now), Some(before)) if now == before => DiskMatch::Trusted,
            (Serial::Known(_) | Serial::NotNeeded, Some(_)) => DiskMatch::Another,
            (Serial::NotNeeded, None) if !ignore_inode => DiskMatch::Trusted,
            _ => DiskMatch::Doubtful,
        }
    }
}

fn serial_at(cursor: &mut Cursor, path: &RelPath) -> Serial {
    cursor.dir(path).map_or(Serial::NotNeeded, Serial::of)
}

/// Follows a scan, to tell where file systems are mounted.
pub(super) struct MountFinder {
    cursor: Cursor,
    /// The devices of the directories that the scan is in.
    above: Vec<u64>,
    /// The mount points in the folder, by the kernel's table. That spares a call for each file.
    listed: HashSet<RelPath>,
    found: Vec<MountPoint>,
}

impl MountFinder {
    pub(super) fn new(folder: &SyncFolder<'_>) -> MountFinder {
        let mut listed = HashSet::new();
        for point in mount_table::points() {
            if let Ok(below) = point.strip_prefix(&folder.canonical) {
                listed.extend(RelPath::new(below.as_os_str().as_bytes()));
            }
        }
        MountFinder {
            cursor: folder.cursor(),
            above: Vec::new(),
            listed,
            found: Vec::new(),
        }
    }

    /// Called for all else that the scan finds, since a single file can be mounted too.
    pub(super) fn visit_file(&mut self, path: &RelPath) {
        if self.listed.contains(path) {
            self.found.push(MountPoint::unidentified(path));
        }
    }

    /// Called for each directory that the scan has entered, with what it saw of it.
    pub(super) fn visit(&mut self, path: &RelPath, scanned: &Stat) {
        let device = inode::identity(scanned).0;
        self.above.truncate(path.depth());
        let changes_device = self.above.last().is_some_and(|&above| above != device);
        self.above.push(device);
        if changes_device || self.is_mount_point(path, scanned).unwrap_or(false) {
            let identity = self.cursor.dir(path).and_then(identity_of).ok();
            let serial = serial_at(&mut self.cursor, path).number();
            self.found.push(MountPoint {
                path: path.clone(),
                identity,
                serial,
            });
        }
    }

    /// What has been mounted only since the scan entered the directory does not count.
    fn is_mount_point(&mut self, path: &RelPath, scanned: &Stat) -> io::Result<bool> {
        let (parent, name) = self.cursor.locate(path)?;
        Ok(filesystem::is_mount_point(parent, name)?
            && inode::identity(&parent.stat(name)?) == inode::identity(scanned))
    }

    /// Compares what was found with what `memory` has. `here` is the listing of the scan.
    pub(super) fn finish(
        self,
        folder: &SyncFolder<'_>,
        memory: &SyncMemory,
        here: &Items,
    ) -> Result<FolderMounts> {
        let mut mounts = FolderMounts {
            found: self.found,
            remembered: Vec::new(),
            withheld: Vec::new(),
        };
        mounts.verify(folder)?;
        let options = folder.options();
        if options.allow_empty {
            mounts.remembered = mounts.found.clone();
            return Ok(mounts);
        }
        for mount in &mounts.found {
            let before = memory
                .mounts()
                .iter()
                .find(|before| before.path == mount.path);
            let is_the_same = match before {
                Some(before) => is_same_disk(folder, before, mount, memory, here)?,
                None => false,
            };
            if is_the_same || mount.path.is_root() || !lacks_files(&mount.path, memory, here)? {
                mounts.remembered.push(mount.clone());
            } else {
                mounts.remembered.extend(before.cloned());
                mounts.withheld.push((mount.path.clone(), REPLACED));
            }
        }
        for before in memory.mounts() {
            let is_found = mounts.found.iter().any(|mount| mount.path == before.path);
            if !is_found && !before.path.is_root() && was_synced(&before.path, memory)? {
                mounts.remembered.push(before.clone());
                mounts.withheld.push((before.path.clone(), UNMOUNTED));
            }
        }
        Ok(mounts)
    }
}

/// Whether the disk that is mounted `now` is the one that was there `before`.
fn is_same_disk(
    folder: &SyncFolder<'_>,
    before: &MountPoint,
    now: &MountPoint,
    memory: &SyncMemory,
    here: &Items,
) -> Result<bool> {
    let ignore_inode = folder.options().ignore_inode;
    if !ignore_inode && before.identity.is_some() && before.identity != now.identity {
        return Ok(false);
    }
    let serial = serial_at(&mut folder.cursor(), &now.path);
    Ok(match DiskMatch::of(serial, before.serial, ignore_inode) {
        DiskMatch::Another => false,
        DiskMatch::Trusted => true,
        DiskMatch::Doubtful => !is_nothing_left(&now.path, memory, here)?,
    })
}

/// Whether `path` is in what Windows or macOS puts on every disk.
fn is_on_every_disk(path: &RelPath) -> bool {
    const NAMES: [&[u8]; 6] = [
        b"System Volume Information",
        b"$RECYCLE.BIN",
        b".DS_Store",
        b".fseventsd",
        b".Spotlight-V100",
        b".Trashes",
    ];
    path.as_bytes()
        .split(|&byte| byte == b'/')
        .any(|name| NAMES.contains(&name))
}

/// Whether files were synced below `dir`, and none of them is in `here` under any name. Where a disk
/// has no identity, only this tells that it is another.
pub(super) fn is_nothing_left(dir: &RelPath, memory: &SyncMemory, here: &Items) -> Result<bool> {
    let mut missing = HashSet::new();
    for pair in merge(spooled(memory.agreed()), spooled(here.rewound())) {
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
        if missing.len() < SAMPLES {
            missing.insert(*content);
        }
    }
    for item in spooled(here.rewound()) {
        let entry = item?.entry;
        let has_moved =
            entry.size() > 0 && entry.content().is_some_and(|found| missing.contains(found));
        if has_moved && entry.path.is_within(dir) {
            return Ok(false);
        }
    }
    Ok(!missing.is_empty())
}

fn was_synced(path: &RelPath, memory: &SyncMemory) -> Result<bool> {
    for agreed in spooled(memory.agreed()) {
        if agreed?.entry.path == *path {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether something that was agreed on below `dir` is missing from `here`.
fn lacks_files(dir: &RelPath, memory: &SyncMemory, here: &Items) -> Result<bool> {
    for pair in merge(spooled(memory.agreed()), spooled(here.rewound())) {
        if matches!(pair?, Pair::Left(agreed) if agreed.entry.path.is_within(dir)) {
            return Ok(true);
        }
    }
    Ok(false)
}

pub(super) struct FolderMounts {
    /// What is mounted now, in the order of a listing. The folder itself may be among them.
    pub(super) found: Vec<MountPoint>,
    /// What the next sync must find.
    pub(super) remembered: Vec<MountPoint>,
    /// The paths that are not synced since their file system is not the one it was, and why.
    withheld: Vec<(RelPath, &'static str)>,
}

impl FolderMounts {
    pub(super) fn are_as_remembered(&self) -> bool {
        self.withheld.is_empty()
    }

    pub(super) fn why_withheld(&self, path: &RelPath) -> Option<&'static str> {
        self.withheld
            .iter()
            .find(|(withheld, _)| withheld == path)
            .map(|&(_, why)| why)
    }

    pub(super) fn include_the_folder(&self) -> bool {
        self.found.first().is_some_and(|mount| mount.path.is_root())
    }

    /// Fails if one has been unmounted since it was found. What was seen or written there meanwhile
    /// is then not what the file system holds.
    pub(super) fn verify(&self, folder: &SyncFolder<'_>) -> Result<()> {
        let mut cursor = folder.cursor();
        for MountPoint { path, identity, .. } in &self.found {
            let now = cursor.dir(path).and_then(identity_of);
            if now.is_ok_and(|now| identity.is_some_and(|before| before != now)) {
                let shown = folder.show(path);
                let why = format!("{shown} was unmounted during the sync; mount it and sync again");
                return Err(Error::Failed(why));
            }
        }
        Ok(())
    }
}
