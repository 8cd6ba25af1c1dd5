//! Gathers the backups that share a tree and a manifest, so that those are checked only once. The
//! records are sorted on disk, since a store may have more of them than fit in memory.

use std::cmp::Ordering;
use std::collections::HashSet;

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::{BackupId, Counts, Record, RelPath, Series};
use hbackup_store::TreeKey;
use serde::{Deserialize, Serialize};

use crate::Result;

/// The backups of one series that have the same tree and the same manifest.
pub(super) struct BackupGroup {
    pub(super) tree: RelPath,
    pub(super) series: Series,
    /// The oldest comes first.
    pub(super) ids: Vec<BackupId>,
    /// What the records say that the manifest holds. It is `None` if they do not agree.
    pub(super) counts: Option<Counts>,
}

/// Takes records in any order.
pub(super) struct BackupGrouper {
    records: Sorter<RecordByGroup>,
    trees: HashSet<TreeKey>,
}

impl BackupGrouper {
    pub(super) fn new() -> BackupGrouper {
        BackupGrouper {
            records: Sorter::new(Scratch::Anywhere),
            trees: HashSet::new(),
        }
    }

    pub(super) fn push(&mut self, record: Record) -> Result<()> {
        self.trees.insert(TreeKey::of(&record.tree));
        self.records.push(RecordByGroup { record })?;
        Ok(())
    }

    pub(super) fn finish(self) -> Result<BackupGroups> {
        Ok(BackupGroups {
            records: self.records.finish()?,
            trees: self.trees,
        })
    }
}

/// Yields the groups, in the order of their trees.
pub(super) struct BackupGroups {
    records: Sorted<RecordByGroup>,
    /// Every tree that a record names, including those of the groups that have been taken.
    pub(super) trees: HashSet<TreeKey>,
}

impl BackupGroups {
    pub(super) fn next_group(&mut self) -> Result<Option<BackupGroup>> {
        let Some(RecordByGroup { record: first }) = self.records.try_next()? else {
            return Ok(None);
        };
        let mut group = BackupGroup {
            tree: first.tree.clone(),
            series: first.series(),
            ids: vec![first.id.clone()],
            counts: Some(first.counts),
        };
        while let Some(record) = self.next_in_group_of(&first)? {
            if record.counts != first.counts {
                group.counts = None;
            }
            group.ids.push(record.id);
        }
        Ok(Some(group))
    }

    /// Takes the next record, if that is in the same group as `first`.
    fn next_in_group_of(&mut self, first: &Record) -> Result<Option<Record>> {
        let next = self.records.peek();
        if !next.is_some_and(|next| compare_groups(&next.record, first).is_eq()) {
            return Ok(None);
        }
        Ok(self.records.try_next()?.map(|next| next.record))
    }
}

/// A record that sorts by its group, and within that by its id.
#[derive(PartialEq, Eq, Serialize, Deserialize)]
struct RecordByGroup {
    record: Record,
}

impl Ord for RecordByGroup {
    fn cmp(&self, other: &RecordByGroup) -> Ordering {
        compare_groups(&self.record, &other.record)
            .then_with(|| self.record.id.cmp(&other.record.id))
    }
}

impl PartialOrd for RecordByGroup {
    fn partial_cmp(&self, other: &RecordByGroup) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

fn compare_groups(a: &Record, b: &Record) -> Ordering {
    a.tree
        .cmp(&b.tree)
        .then_with(|| a.manifest.cmp(&b.manifest))
        .then_with(|| a.series().cmp(&b.series()))
}
