//! Keeps track of the paths under `data/` that are trees of backups, and so says whether another
//! path can be adopted.

use std::collections::{BTreeMap, HashSet};
use std::ops::Bound;

use hbackup_proto_core::{BackupId, Record, RelPath};
use hbackup_repo::Error;

use super::error::NotAdoptable;
use crate::Result;
use crate::disk::catalog;
use crate::disk::layout::Layout;
use crate::disk::markers::{self, Marker, Markers, TreeState};

/// What has a path under `data/` as its tree.
enum TakenBy {
    Record(BackupId),
    /// Its marker was there before the catalog was read, and no record has it. So its record is
    /// lost, and it may be adopted.
    MarkerAlone,
    /// Its marker has appeared since, so it belongs to a backup that was committed meanwhile.
    NewBackup,
}

/// The trees of a store. The catalog is read once, and after that only the markers that are new.
#[derive(Default)]
pub(super) struct TakenPaths {
    trees: BTreeMap<RelPath, TakenBy>,
    /// The file names of the markers that have been read.
    seen_markers: HashSet<Box<[u8]>>,
}

impl TakenPaths {
    pub(super) fn read(layout: &Layout) -> Result<TakenPaths> {
        let mut taken = TakenPaths::default();
        for tree in taken.read_new_markers(layout)? {
            taken.trees.insert(tree, TakenBy::MarkerAlone);
        }
        catalog::visit(layout, |part| -> Result<()> {
            for record in &part.records {
                taken.note_record(record);
            }
            Ok(())
        })?;
        Ok(taken)
    }

    pub(super) fn note_record(&mut self, record: &Record) {
        let owner = TakenBy::Record(record.id.clone());
        self.trees.insert(record.tree.clone(), owner);
    }

    /// Returns the trees whose markers have not been read before.
    fn read_new_markers(&mut self, layout: &Layout) -> Result<Vec<RelPath>> {
        let seen = &mut self.seen_markers;
        let is_new = |name: &[u8]| !seen.contains(name) && seen.insert(name.into());
        let mut trees = Vec::new();
        Markers::open(layout)?.visit_where(is_new, |marker| -> Result<()> {
            if let Ok(marker) = marker {
                trees.push(marker.first.tree);
            }
            Ok(())
        })?;
        Ok(trees)
    }

    /// Fails unless `tree` can be adopted at this moment. Returns its marker, if it has one that
    /// can be read.
    pub(super) fn check_adoptable(
        &mut self,
        layout: &Layout,
        tree: &RelPath,
    ) -> Result<Option<Marker>> {
        for new_tree in self.read_new_markers(layout)? {
            self.trees.entry(new_tree).or_insert(TakenBy::NewBackup);
        }
        if let Some(conflict) = self.find_conflict(tree) {
            return Err(conflict.refuse(tree));
        }
        match markers::read(layout, tree) {
            Ok(Some(marker)) if marker.state != TreeState::Published => {
                Err(NotAdoptable::Unfinished.refuse(tree))
            }
            Err(Error::Damaged(_)) => Ok(None),
            marker => marker,
        }
    }

    /// Looks for a backup whose tree is `tree`, holds it, or lies inside it.
    fn find_conflict(&self, tree: &RelPath) -> Option<NotAdoptable> {
        match self.trees.get(tree) {
            Some(TakenBy::Record(id)) => return Some(NotAdoptable::Recorded(id.clone())),
            Some(TakenBy::NewBackup) => return Some(NotAdoptable::NewBackup),
            Some(TakenBy::MarkerAlone) | None => {}
        }
        for above in tree.prefixes() {
            if above != *tree && self.trees.contains_key(&above) {
                return Some(NotAdoptable::Inside(above));
            }
        }
        // Whatever lies inside a path sorts directly after it.
        let after_tree = (Bound::Excluded(tree), Bound::Unbounded);
        let (next, _) = self.trees.range(after_tree).next()?;
        if next.is_within(tree) {
            return Some(NotAdoptable::Holds(next.clone()));
        }
        None
    }
}
