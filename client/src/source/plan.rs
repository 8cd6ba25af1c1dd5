//! Decides, from `stat` and the cache, whether an entry must be read.

use std::collections::HashMap;

use hbackup_os_core::filesystem::FileSystem;
use hbackup_os_core::xattr::Holder;
use hbackup_os_core::{Cursor, Stat, inode};
use hbackup_proto_core::{Entry, Kind, Meta, Mtime, RelPath, Xattr};

use super::{Scanned, Source, attributes, stamp};
use crate::cache::ListingItem;

/// How far the cache is believed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum CacheTrust {
    Nothing,
    /// Size, mtime, inode and ctime must all be the same.
    Stamp,
    /// Size and mtime suffice, for file systems whose inodes and ctimes shift.
    SizeAndTime,
}

pub(super) enum Task {
    Done(ListingItem),
    /// With what the cache had, if only its stamp spoke against it.
    Examine(RelPath, Stat, Option<Box<Entry>>),
    /// A further name of an inode that an earlier entry covers.
    Follow(RelPath, Stat),
    /// Something that is missing, and can have no entry.
    Nameless(RelPath, String),
}

pub(super) struct Work {
    pub(super) task: Task,
    /// The first name of its inode, if that has several.
    pub(super) group: Option<RelPath>,
}

/// Decides what each scanned entry needs.
pub(super) struct Planner {
    trust: CacheTrust,
    cursor: Cursor,
    /// By device, inode, size and ctime, which tell a reused inode number apart.
    inodes: HashMap<((u64, u64), u64, Mtime), RelPath>,
    /// By device.
    file_systems: HashMap<u64, FileSystem>,
}

fn looks_same(hint: &ListingItem, stat: &Stat) -> bool {
    let kind = inode::kind(stat);
    let same_kind = match hint.entry.kind {
        Kind::File { content, .. } => kind.is_file() && content.size == inode::size(stat),
        Kind::Dir => kind.is_dir(),
        Kind::Symlink { .. } => kind.is_symlink(),
        _ => false,
    };
    same_kind && hint.is_trusted() && hint.entry.meta.mtime == inode::mtime(stat)
}

impl Planner {
    pub(super) fn new(source: &Source, trust: CacheTrust) -> Planner {
        Planner {
            trust,
            cursor: source.anchor.cursor(),
            inodes: HashMap::new(),
            file_systems: HashMap::new(),
        }
    }

    /// `None` for what is left out.
    pub(super) fn plan(&mut self, scanned: Scanned, hint: Option<ListingItem>) -> Option<Work> {
        let task = match scanned {
            Scanned::Present(path, stat) => return Some(self.plan_present(path, stat, hint)),
            Scanned::Unreadable(path, why) => {
                Task::Done(ListingItem::unstamped(Entry::skipped(path, why)))
            }
            Scanned::Nameless(path, why) => Task::Nameless(path, why),
            Scanned::MountPoint(entry, _) => Task::Done(ListingItem::unstamped(*entry)),
            Scanned::Excluded(..) => return None,
        };
        Some(Work { task, group: None })
    }

    fn plan_present(&mut self, path: RelPath, stat: Stat, hint: Option<ListingItem>) -> Work {
        let group = self.first_name(&path, &stat);
        if group.as_ref().is_some_and(|first| *first != path) {
            return Work {
                task: Task::Follow(path, stat),
                group,
            };
        }
        let hint = hint.filter(|hint| self.trust != CacheTrust::Nothing && looks_same(hint, &stat));
        let Some(mut hint) = hint else {
            return Work {
                task: Task::Examine(path, stat, None),
                group,
            };
        };
        let task = match self.attributes(&hint, &stat) {
            Some(xattrs) => {
                hint.entry.meta = Meta {
                    xattrs,
                    ..inode::meta(&stat)
                };
                // The item names the inode that it stands for, but without --ignore-inode it is no match.
                if let Some(stamp) = &mut hint.stamp
                    && stamp.inode != inode::identity(&stat).1
                {
                    stamp.inode = inode::identity(&stat).1;
                    stamp.ctime = Mtime::default();
                }
                Task::Done(hint)
            }
            None => Task::Examine(path, stat, Some(hint.entry.into())),
        };
        Work { task, group }
    }

    fn first_name(&mut self, path: &RelPath, stat: &Stat) -> Option<RelPath> {
        if inode::links(stat) < 2 || inode::kind(stat).is_dir() || path.is_root() {
            return None;
        }
        let key = (inode::identity(stat), inode::size(stat), inode::ctime(stat));
        Some(
            self.inodes
                .entry(key)
                .or_insert_with(|| path.clone())
                .clone(),
        )
    }

    /// Whether this is a file whose file system only makes its ctime up, as FAT, exFAT and sshfs do.
    /// Such a file can change, or take another's name, with nothing to show for it.
    fn lacks_ctime(&mut self, path: &RelPath, stat: &Stat) -> bool {
        /// The nanoseconds in the finest step of those file systems' times.
        const STEP: u32 = 10_000_000;
        let ctime = inode::ctime(stat);
        if !ctime.nanos.is_multiple_of(STEP) || !inode::is_file(stat) {
            return false;
        }
        let look_up = || {
            let found = self
                .cursor
                .locate(path)
                .and_then(|(dir, name)| FileSystem::at(dir, name));
            found.unwrap_or(FileSystem::Other)
        };
        match self
            .file_systems
            .entry(inode::identity(stat).0)
            .or_insert_with(look_up)
        {
            FileSystem::Fat => true,
            FileSystem::Fuse => ctime == inode::mtime(stat),
            _ => false,
        }
    }

    /// The entry's attributes, if the rest of `hint` can be believed.
    fn attributes(&mut self, hint: &ListingItem, stat: &Stat) -> Option<Vec<Xattr>> {
        if self.trust == CacheTrust::Stamp && self.lacks_ctime(&hint.entry.path, stat) {
            return None;
        }
        if hint.stamp == Some(stamp::exact(stat)) {
            // What could not be read then may be readable now.
            let is_whole = attributes::why_missing(&hint.entry).is_none();
            return is_whole.then(|| hint.entry.meta.xattrs.clone());
        }
        if self.trust != CacheTrust::SizeAndTime || !inode::is_file(stat) {
            return None;
        }
        // Only the ctime would show that the attributes have changed.
        let (dir, name) = self.cursor.locate(&hint.entry.path).ok()?;
        attributes::read(Holder::Named(dir, name)).ok()
    }
}
