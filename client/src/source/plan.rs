//! The second stage of a listing: decides, from `stat` and the cache, whether an entry must be
//! read.
//!
//! In a backup of an unchanged source every entry ends here, so this does no more than compare,
//! unless the file system's times are in doubt.

use std::collections::HashMap;
use std::io;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Anchor, Cursor, Stat, inode};
use hbackup_proto_core::{Entry, Meta, Mtime, RelPath, Xattr};

use super::attributes::{self, why_attributes_are_missing};
use super::other_paths::OtherPaths;
use super::scan::Scanned;
use crate::cache::{ListingItem, Stamp};

/// The finest step, in nanoseconds, of the times of the file systems that make their ctimes up.
const FINEST_STEP_OF_MADE_UP_CTIME: u32 = 10_000_000;

/// What must be the same for a cached item to be used.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CacheTrust {
    /// The cache is not used, and every file is read.
    Nothing,
    /// Size, mtime, inode and ctime must all be the same.
    Stamp,
    /// Size and mtime suffice. This is for file systems whose inodes and ctimes shift.
    SizeAndTime,
}

/// An entry on its way from the scan to the threads that examine it.
pub(super) struct PlannedEntry {
    pub(super) task: EntryTask,
    /// If its inode has several names, the first of them that the scan found.
    pub(super) first_name: Option<RelPath>,
}

/// What is left to do for an entry.
pub(super) enum EntryTask {
    /// Nothing: its item came from the cache or from the scan.
    Done(ListingItem),
    /// It must be opened and read.
    Read {
        path: RelPath,
        stat: Stat,
        /// The cached entry, if that had the same size and mtime and still could not be used.
        doubted: Option<Box<Entry>>,
    },
    /// It is a further name of an inode, and can take the item of an earlier one.
    FurtherName(RelPath, Stat),
    /// It must be reported as missing, with this reason. See [`Scanned::Nameless`].
    Nameless(RelPath, String),
}

/// What the names of one inode have in common. Size and ctime tell a reused inode number apart.
#[derive(PartialEq, Eq, Hash)]
struct LinkedInode {
    identity: (u64, u64),
    size: u64,
    ctime: Mtime,
}

/// Decides what each scanned entry needs. They must come in the order of the scan.
pub(super) struct ReadPlanner {
    trust: CacheTrust,
    other_paths: OtherPaths,
    cursor: Cursor,
    first_names: HashMap<LinkedInode, RelPath>,
    file_system_by_device: HashMap<u64, FileSystem>,
}

impl ReadPlanner {
    pub(super) fn new(source: &Anchor, trust: CacheTrust, other_paths: OtherPaths) -> ReadPlanner {
        ReadPlanner {
            trust,
            other_paths,
            cursor: source.cursor(),
            first_names: HashMap::new(),
            file_system_by_device: HashMap::new(),
        }
    }

    /// Plans for an entry, given what the cache has at its path. `None` if it is left out.
    pub(super) fn plan(
        &mut self,
        scanned: Scanned,
        cached: Option<ListingItem>,
    ) -> Option<PlannedEntry> {
        let mut first_name = None;
        let task = match scanned {
            Scanned::Present(path, stat) => {
                first_name = self.first_name(&path, &stat);
                if first_name.as_ref().is_some_and(|first| *first != path) {
                    EntryTask::FurtherName(path, stat)
                } else {
                    self.reuse_or_read(path, stat, cached)
                }
            }
            Scanned::Unreadable(path, why) => EntryTask::Done(ListingItem::skipped(path, why)),
            Scanned::Nameless(path, why) => EntryTask::Nameless(path, why),
            Scanned::MountPoint(entry, _) => EntryTask::Done(ListingItem::unstamped(*entry)),
            Scanned::Excluded(..) => return None,
        };
        Some(PlannedEntry { task, first_name })
    }

    /// The first name under which the scan found this inode, if it has several.
    fn first_name(&mut self, path: &RelPath, stat: &Stat) -> Option<RelPath> {
        if inode::links(stat) < 2 || inode::kind(stat).is_dir() || path.is_root() {
            return None;
        }
        let key = LinkedInode {
            identity: inode::identity(stat),
            size: inode::size(stat),
            ctime: inode::ctime(stat),
        };
        let first = self.first_names.entry(key).or_insert_with(|| path.clone());
        Some(first.clone())
    }

    fn reuse_or_read(
        &mut self,
        path: RelPath,
        stat: Stat,
        mut cached: Option<ListingItem>,
    ) -> EntryTask {
        if self.trust != CacheTrust::Nothing {
            cached = self.other_paths.choose(cached, &path, &stat);
        }
        let mut doubted = None;
        if let Some(cached) = cached
            && self.trust != CacheTrust::Nothing
            && cached.looks_unchanged(&stat)
        {
            match self.attributes_if_reusable(&cached, &stat) {
                Some(xattrs) => return EntryTask::Done(refreshed(cached, &stat, xattrs)),
                None => doubted = Some(Box::new(cached.entry)),
            }
        }
        EntryTask::Read {
            path,
            stat,
            doubted,
        }
    }

    /// Decides by its stamp whether an item that looks unchanged can be used. If it can, this
    /// returns the entry's extended attributes, the only metadata that `stat` does not give.
    fn attributes_if_reusable(&mut self, cached: &ListingItem, stat: &Stat) -> Option<Vec<Xattr>> {
        let entry = &cached.entry;
        if self.trust == CacheTrust::Stamp && self.has_made_up_ctime(&entry.path, stat) {
            return None;
        }
        if cached.stamp == Some(Stamp::of(stat)) {
            // Attributes that could not be read last time may be readable this time.
            if why_attributes_are_missing(entry).is_some() {
                return None;
            }
            return Some(entry.meta.xattrs.clone());
        }
        if self.trust != CacheTrust::SizeAndTime || !inode::is_file(stat) {
            return None;
        }
        // Only the ctime would show that the attributes have changed, so they are read again.
        let (dir, name) = self.cursor.locate(&entry.path).ok()?;
        attributes::read(Holder::Named(dir, name)).ok()
    }

    /// Whether this is a file whose file system keeps no ctime, as FAT, exFAT and sshfs do not.
    /// Such a file can change, or take another's name, with nothing to show for it.
    fn has_made_up_ctime(&mut self, path: &RelPath, stat: &Stat) -> bool {
        let ctime = inode::ctime(stat);
        // A real ctime is hardly ever a round number, so most files need no look at their file
        // system.
        if !ctime.nanos.is_multiple_of(FINEST_STEP_OF_MADE_UP_CTIME) || !inode::is_file(stat) {
            return false;
        }
        let device = inode::device(stat);
        let file_system = self
            .file_system_by_device
            .entry(device)
            .or_insert_with(|| file_system_at(&mut self.cursor, path).unwrap_or(FileSystem::Other));
        match file_system {
            FileSystem::Fat => true,
            FileSystem::Fuse => ctime == inode::mtime(stat),
            _ => false,
        }
    }
}

fn file_system_at(cursor: &mut Cursor, path: &RelPath) -> io::Result<FileSystem> {
    let (dir, name) = cursor.locate(path)?;
    FileSystem::at(dir, name)
}

/// A cached item with the metadata that its entry has at present.
fn refreshed(mut cached: ListingItem, stat: &Stat, xattrs: Vec<Xattr>) -> ListingItem {
    cached.entry.meta = Meta {
        xattrs,
        ..inode::meta(stat)
    };
    // With `--ignore-inode`, the file may be another inode than the one that was read. The second
    // look must know the present one. The ctime is cleared, so that a run without that option finds
    // no match and reads the file.
    let present_inode = inode::number(stat);
    if let Some(stamp) = &mut cached.stamp
        && stamp.inode != present_inode
    {
        stamp.inode = present_inode;
        stamp.ctime = Mtime::default();
    }
    cached
}
