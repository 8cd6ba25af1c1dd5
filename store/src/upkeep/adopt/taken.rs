//! The paths under `data/` that backups occupy, and so whether a tree can be adopted.

use std::collections::{BTreeMap, HashSet};
use std::ops::Bound;

use hbackup_proto_core::{BackupId, Record, RelPath};

use crate::{Error, Marker, PlainStore, Result, TreeState};

enum Occupant {
    Recorded(BackupId),
    /// Its marker was there before the catalog was read, and no record has it.
    Marked,
    /// Its marker has appeared since.
    Newcomer,
}

#[derive(Default)]
pub(super) struct Occupied {
    trees: BTreeMap<RelPath, Occupant>,
    /// The file names of the markers that have been read.
    seen: HashSet<Box<[u8]>>,
}

impl Occupied {
    pub(super) fn read(store: &PlainStore) -> Result<Occupied> {
        let mut occupied = Occupied::default();
        for tree in occupied.newly_marked(store)? {
            occupied.trees.insert(tree, Occupant::Marked);
        }
        store.visit_catalog(|part| -> Result<()> {
            for record in &part.records {
                occupied.note_record(record);
            }
            Ok(())
        })?;
        Ok(occupied)
    }

    pub(super) fn note_record(&mut self, record: &Record) {
        self.trees
            .insert(record.tree.clone(), Occupant::Recorded(record.id.clone()));
    }

    fn newly_marked(&mut self, store: &PlainStore) -> Result<Vec<RelPath>> {
        let mut trees = Vec::new();
        let is_new = |name: &[u8]| !self.seen.contains(name) && self.seen.insert(name.into());
        store.visit_markers_where(is_new, |marker| -> Result<()> {
            if let Ok(marker) = marker {
                trees.push(marker.first.tree);
            }
            Ok(())
        })?;
        Ok(trees)
    }

    /// Returns the tree's marker, if it has a readable one.
    pub(super) fn check_adoptable(
        &mut self,
        store: &PlainStore,
        tree: &RelPath,
    ) -> Result<Option<Marker>> {
        for tree in self.newly_marked(store)? {
            self.trees.entry(tree).or_insert(Occupant::Newcomer);
        }
        let refuse = |why: &str| Err(Error::Refused(format!("cannot adopt data/{tree}: {why}")));
        match self.trees.get(tree) {
            Some(Occupant::Recorded(id)) => {
                return refuse(&format!("it is already the tree of the backup {id}"));
            }
            Some(Occupant::Newcomer) => return refuse("it is the tree of a new backup"),
            Some(Occupant::Marked) | None => {}
        }
        if let Some(other) = tree
            .prefixes()
            .find(|up| up != tree && self.trees.contains_key(up))
        {
            return refuse(&format!(
                "it lies inside data/{other}, the tree of another backup"
            ));
        }
        // Whatever lies inside a path sorts directly after it.
        if let Some((other, _)) = self
            .trees
            .range((Bound::Excluded(tree), Bound::Unbounded))
            .next()
            && other.is_within(tree)
        {
            return refuse(&format!(
                "it holds data/{other}, the tree of another backup"
            ));
        }
        match store.marker(tree) {
            Ok(Some(marker)) if marker.state != TreeState::Published => {
                refuse("it is being published or removed, or a crash left it so")
            }
            Err(Error::Damaged(_)) => Ok(None),
            marker => marker,
        }
    }
}
