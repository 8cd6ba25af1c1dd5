//! Keeps a listing true about the source's hard links while the source changes.
//!
//! In a listing, each name of an inode that has several carries a label, its `hardlink`. That is
//! the path of the first of those names. All entries with one label must have the same content.

use std::collections::HashMap;

use hbackup_os_core::inode;
use hbackup_proto_core::{Entry, RelPath};

use super::lookup::stat_from_top;
use super::root::Source;
use crate::cache::ListingItem;

/// Whether `path` is a name of the inode that `item` was read from, and that is still as it was. If
/// so, `item` serves for that name too, which need not be read.
pub(crate) fn is_name_of(source: &Source, path: &RelPath, item: &ListingItem) -> bool {
    let Ok(Some(stat)) = stat_from_top(&source.anchor, path) else {
        return false;
    };
    let is_file = item.entry.content().is_some();
    item.has_inode_of(&stat)
        && inode::mtime(&stat) == item.entry.meta.mtime
        && (!is_file || inode::size(&stat) == item.entry.size())
}

/// Puts the labels right in a listing whose entries have been replaced, added or removed.
/// Afterwards each label names the first entry that is the same inode with the same content.
#[derive(Default)]
pub(crate) struct HardLinkLabels {
    first_entries: HashMap<LabelledInode, Entry>,
}

/// What entries must have in common to stay hard links of each other.
#[derive(PartialEq, Eq, Hash)]
struct LabelledInode {
    old_label: RelPath,
    inode: Option<u64>,
}

impl HardLinkLabels {
    /// Corrects an item's label, and returns whether that has changed it. It must be called for
    /// each item, in the order of the listing.
    pub(crate) fn relabel(&mut self, item: &mut ListingItem) -> bool {
        let Some(old_label) = item.entry.hardlink.clone() else {
            return false;
        };
        let key = LabelledInode {
            old_label: old_label.clone(),
            inode: item.inode(),
        };
        let first = self
            .first_entries
            .entry(key)
            .or_insert_with(|| item.entry.clone());
        item.entry.hardlink = if first.kind == item.entry.kind {
            Some(first.path.clone())
        } else {
            None
        };
        item.entry.hardlink != Some(old_label)
    }
}
