//! Finds what lies under `data/` outside every recorded tree: the original's backups.

use std::collections::HashSet;

use hbackup_proto_core::{Record, RelPath};

use super::PlainReader;
use crate::{Found, PlainStore, Result, TreeKey, TreeWalk};

impl PlainStore {
    /// The topmost paths under `data/` that neither are nor lead to a marked tree, or the tree of
    /// one of `records`.
    pub fn unrecorded(&self, records: &[Record]) -> Result<impl Iterator<Item = RelPath> + use<>> {
        let mut trees = HashSet::new();
        let mut above = HashSet::new();
        let mut note = |tree: &RelPath| {
            trees.insert(TreeKey::of(tree));
            if let Some(parent) = tree.parent().filter(|parent| !parent.starts_like_an_id()) {
                above.extend(parent.prefixes().map(|prefix| TreeKey::of(&prefix)));
            }
        };
        self.visit_markers(|marker| -> Result<()> {
            if let Ok(marker) = marker {
                note(&marker.first.tree);
            }
            Ok(())
        })?;
        for record in records {
            note(&record.tree);
        }
        let (markers, mut walk) = (self.markers()?, TreeWalk::new(Some(&self.data()))?);
        Ok(std::iter::from_fn(move || {
            loop {
                let node = walk.next()?;
                let is_dir = matches!(node.found, Found::Dir);
                // A tree that was published just now is in neither set, but has its marker.
                let key = TreeKey::of(&node.path);
                let is_tree = trees.contains(&key) || markers.has(&node.path).unwrap_or(false);
                let leads_on =
                    node.path.is_root() || above.contains(&key) || node.path.starts_like_an_id();
                if !is_tree && is_dir && leads_on {
                    continue;
                } else if is_dir {
                    walk.skip_dir();
                }
                if !is_tree && !node.path.is_root() {
                    return Some(node.path);
                }
            }
        }))
    }
}

impl PlainReader {
    /// Up to `most` paths under `data/` that hold files or links and have no record.
    pub fn unrecorded(&self, records: &[Record], most: usize) -> Result<Vec<RelPath>> {
        let markers = self.store.markers()?;
        let first_file = |top: &RelPath| {
            let mut walk = TreeWalk::new(self.store.tree(top).ok()?.as_ref()).ok()?;
            top.join(&walk.find(|node| !matches!(node.found, Found::Dir))?.path)
                .ok()
        };
        // A directory may lead to a tree that has been published since the walk began.
        let is_unmarked = |file: RelPath| !matches!(markers.around(&file), Ok(Some(_)));
        let tops = self
            .store
            .unrecorded(records)?
            .filter(|top| !self.store.holds_only_litter(top));
        Ok(tops
            .filter(|top| first_file(top).is_some_and(is_unmarked))
            .take(most)
            .collect())
    }
}
