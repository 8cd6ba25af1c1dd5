//! Decides, from `stat` and the cache, whether an entry must be read.

use std::collections::HashMap;

use hbackup_os::xattr::Holder;
use hbackup_os::{Cursor, FileType, Stat, node};
use hbackup_proto::{Entry, Kind, Meta, Mtime, RelPath, limits};

use super::Source;
use super::examine::stamp_of;
use crate::cache::Item;

/// How far the cache is believed.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Trust {
    Nothing,
    /// Size, mtime, inode and ctime must all be the same.
    Stamp,
    /// Size and mtime suffice, for file systems whose inodes and ctimes shift.
    SizeAndTime,
}

pub(super) enum Task {
    Done(Item),
    /// With what the cache had, if only its stamp spoke against it.
    Examine(RelPath, Stat, Option<Box<Entry>>),
    /// A further name of an inode that an earlier entry covers.
    Follow(RelPath, FileType),
}

pub(super) struct Work {
    pub(super) task: Task,
    /// The first name of its inode, if that has several.
    pub(super) group: Option<RelPath>,
}

/// Decides what each scanned entry needs.
pub(super) struct Planner {
    trust: Trust,
    cursor: Cursor,
    /// By device, inode, size and ctime, which tell a reused inode number apart.
    inodes: HashMap<((u64, u64), u64, Mtime), RelPath>,
}

impl Planner {
    pub(super) fn new(source: &Source, trust: Trust) -> Planner {
        Planner { trust, cursor: source.anchor.cursor(), inodes: HashMap::new() }
    }

    pub(super) fn plan(&mut self, path: RelPath, stat: Stat, hint: Option<Item>) -> Work {
        let kind = node::kind(&stat);
        let group = (node::links(&stat) > 1 && !kind.is_dir() && !path.is_root()).then(|| {
            let key = (node::identity(&stat), node::size(&stat), node::ctime(&stat));
            self.inodes.entry(key).or_insert_with(|| path.clone()).clone()
        });
        if group.as_ref().is_some_and(|first| *first != path) {
            return Work { task: Task::Follow(path, kind), group };
        }
        let looks_same = |hint: &Item| {
            let same_kind = match hint.entry.kind {
                Kind::File { content, .. } => kind.is_file() && content.size == node::size(&stat),
                Kind::Dir => kind.is_dir(),
                Kind::Symlink { .. } => kind.is_symlink(),
                _ => false,
            };
            self.trust != Trust::Nothing
                && hint.stamp.is_some()
                && same_kind
                && hint.entry.meta.mtime == node::mtime(&stat)
        };
        let hint = hint.filter(looks_same);
        let xattrs = hint.as_ref().and_then(|hint| match self.trust {
            _ if hint.stamp == Some(stamp_of(&stat)) => Some(hint.entry.meta.xattrs.clone()),
            // Only the ctime would show that the attributes have changed.
            Trust::SizeAndTime if kind.is_file() => self
                .cursor
                .locate(&path)
                .and_then(|(dir, name)| Holder::Named(dir, name).read())
                .ok(),
            _ => None,
        });
        let meta = xattrs.map(|xattrs| Meta { xattrs, ..node::meta(&stat) });
        let task = match (hint, meta.filter(|meta| meta.xattr_bytes() <= limits::XATTRS)) {
            (Some(mut hint), Some(meta)) => {
                hint.entry.meta = meta;
                Task::Done(hint)
            }
            (hint, _) => Task::Examine(path, stat, hint.map(|hint| hint.entry.into())),
        };
        Work { task, group }
    }
}
