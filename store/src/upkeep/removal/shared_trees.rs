//! Which records of one series share a tree.

use std::collections::BTreeMap;

use hbackup_proto_core::{BackupId, Record};

use crate::{PlainStore, Result, TreeKey};

#[derive(Default)]
pub(super) struct Sharers {
    pub(super) directory: String,
    /// The records of each tree, by rising id, and whether each has been removed.
    records: BTreeMap<TreeKey, Vec<(BackupId, bool)>>,
    /// Why a record cannot be read, which may have any of the trees.
    pub(super) unreadable: Option<String>,
}

impl Sharers {
    pub(super) fn read(store: &PlainStore, directory: &str) -> Result<Sharers> {
        let mut sharers = Sharers {
            directory: directory.to_owned(),
            ..Sharers::default()
        };
        store.visit_series(directory, |part| -> Result<()> {
            for record in part.records {
                let records = sharers.records.entry(TreeKey::of(&record.tree));
                records
                    .or_insert_with(|| Vec::with_capacity(1))
                    .push((record.id, false));
            }
            if let Some(unreadable) = part.unreadable.first() {
                sharers.unreadable.get_or_insert(unreadable.to_string());
            }
            Ok(())
        })?;
        Ok(sharers)
    }

    /// The last other record that has this one's tree.
    pub(super) fn heir_of(&self, record: &Record) -> Option<&BackupId> {
        let records = self.records.get(&TreeKey::of(&record.tree))?;
        let (heir, _) = records
            .iter()
            .rfind(|(id, is_removed)| !is_removed && *id != record.id)?;
        Some(heir)
    }

    pub(super) fn note_removal(&mut self, record: &Record) {
        if let Some(records) = self.records.get_mut(&TreeKey::of(&record.tree))
            && let Ok(at) = records.binary_search_by(|(id, _)| id.cmp(&record.id))
        {
            records[at].1 = true;
        }
    }
}
