//! Keeps track of which records of one series share a tree, while some of them are removed.

use std::collections::BTreeMap;

use hbackup_proto_core::{BackupId, Record};

use crate::Result;
use crate::disk::catalog;
use crate::disk::layout::Layout;
use crate::disk::trees::key::TreeKey;

/// The records of one series, grouped by their trees. The default is of no series.
#[derive(Default)]
pub(super) struct RecordsByTree {
    /// The name of the series' directory.
    pub(super) key: String,
    /// The records of each tree, by rising id.
    records: BTreeMap<TreeKey, Vec<SharingRecord>>,
    /// It describes a record that cannot be read, and that may so have any of the trees.
    pub(super) unreadable: Option<String>,
}

struct SharingRecord {
    id: BackupId,
    is_removed: bool,
}

impl RecordsByTree {
    pub(super) fn read(layout: &Layout, key: &str) -> Result<RecordsByTree> {
        let mut series = RecordsByTree {
            key: key.to_owned(),
            ..RecordsByTree::default()
        };
        catalog::visit_series(layout, key, |part| -> Result<()> {
            for record in part.records {
                series.add(record);
            }
            if series.unreadable.is_none() {
                series.unreadable = part.unreadable.first().map(ToString::to_string);
            }
            Ok(())
        })?;
        Ok(series)
    }

    fn add(&mut self, record: Record) {
        // Most trees have one record, and a list would start with room for four.
        let records = self
            .records
            .entry(TreeKey::of(&record.tree))
            .or_insert_with(|| Vec::with_capacity(1));
        records.push(SharingRecord {
            id: record.id,
            is_removed: false,
        });
    }

    /// Returns the last other record that has this one's tree, and has not been removed.
    pub(super) fn last_other_record(&self, record: &Record) -> Option<&BackupId> {
        let records = self.records.get(&TreeKey::of(&record.tree))?;
        let other = records
            .iter()
            .rfind(|other| !other.is_removed && other.id != record.id)?;
        Some(&other.id)
    }

    pub(super) fn note_removal(&mut self, record: &Record) {
        if let Some(records) = self.records.get_mut(&TreeKey::of(&record.tree))
            && let Ok(index) = records.binary_search_by(|other| other.id.cmp(&record.id))
        {
            records[index].is_removed = true;
        }
    }
}
