//! Gathers the backups that have one tree and one manifest, so that they are checked once. The records
//! are sorted on disk, since a store may have more of them than fit in memory.

use std::cmp::Ordering;
use std::collections::HashSet;

use hbackup_os_core::{Scratch, Sorted, Sorter};
use hbackup_proto_core::{BackupId, Counts, Record, RelPath, Series};
use hbackup_store::{Error, TreeKey};
use serde::{Deserialize, Serialize};

use crate::Result;

#[derive(PartialEq, Eq, Serialize, Deserialize)]
struct ByTree(Record);

impl ByTree {
    fn compare_groups(&self, other: &ByTree) -> Ordering {
        let ours = &self.0;
        let theirs = &other.0;
        ours.tree
            .cmp(&theirs.tree)
            .then_with(|| ours.manifest.cmp(&theirs.manifest))
            .then_with(|| ours.series().cmp(&theirs.series()))
    }
}

impl Ord for ByTree {
    fn cmp(&self, other: &ByTree) -> Ordering {
        self.compare_groups(other)
            .then_with(|| self.0.id.cmp(&other.0.id))
    }
}

impl PartialOrd for ByTree {
    fn partial_cmp(&self, other: &ByTree) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

pub(crate) struct Group {
    pub(crate) tree: RelPath,
    pub(crate) series: Series,
    /// Oldest first.
    pub(crate) ids: Vec<BackupId>,
    /// `None` if the records do not agree on them.
    pub(crate) counts: Option<Counts>,
}

/// Takes the records in any order.
pub(crate) struct Grouper {
    records: Sorter<ByTree>,
    trees: HashSet<TreeKey>,
}

impl Grouper {
    pub(crate) fn new() -> Grouper {
        Grouper {
            records: Sorter::new(Scratch::Anywhere),
            trees: HashSet::new(),
        }
    }

    pub(crate) fn push(&mut self, record: Record) -> Result<()> {
        self.trees.insert(TreeKey::of(&record.tree));
        self.records.push(ByTree(record)).map_err(Error::from)
    }

    /// Returns the groups, in the order of their trees, and the set of those trees.
    pub(crate) fn finish(self) -> Result<(Groups, HashSet<TreeKey>)> {
        let sorted = self.records.finish()?;
        Ok((Groups(sorted), self.trees))
    }
}

pub(crate) struct Groups(Sorted<ByTree>);

impl Groups {
    fn next_record(&mut self) -> Result<Option<ByTree>> {
        let next: Option<std::result::Result<ByTree, hbackup_os_core::SpoolError>> = self.0.next();
        match next {
            Some(record) => Ok(Some(record?)),
            None => Ok(None),
        }
    }

    pub(crate) fn next_group(&mut self) -> Result<Option<Group>> {
        let Some(first) = self.next_record()? else {
            return Ok(None);
        };
        let mut group = Group {
            tree: first.0.tree.clone(),
            series: first.0.series(),
            ids: vec![first.0.id.clone()],
            counts: Some(first.0.counts),
        };
        while self
            .0
            .peek()
            .is_some_and(|next| next.compare_groups(&first).is_eq())
            && let Some(ByTree(record)) = self.next_record()?
        {
            group.counts = group.counts.filter(|counts| *counts == record.counts);
            group.ids.push(record.id);
        }
        Ok(Some(group))
    }
}
