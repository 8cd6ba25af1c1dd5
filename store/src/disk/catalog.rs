//! Reads the catalog: the records of the whole store, or of one series.

use std::collections::HashSet;

use hbackup_proto_core::{RelPath, Series, Sha256};
use hbackup_repo::Catalog;

use crate::{Error, PlainStore, Result};

/// Stands for a tree's path in a large set.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TreeKey([u8; 16]);

impl TreeKey {
    pub fn of(tree: &RelPath) -> TreeKey {
        let mut key = [0; 16];
        key.copy_from_slice(&Sha256::of(tree.as_bytes()).0[..16]);
        TreeKey(key)
    }
}

/// The trees that the records of one series name.
#[derive(Default)]
pub(crate) struct RecordedTrees {
    keys: HashSet<TreeKey>,
    /// Whether a record cannot be read, and so may name any other.
    pub(crate) is_partial: bool,
}

impl RecordedTrees {
    pub(crate) fn contains(&self, tree: &RelPath) -> bool {
        self.keys.contains(&TreeKey::of(tree))
    }
}

impl PlainStore {
    /// Every record in the store.
    pub fn catalog(&self) -> Result<Catalog> {
        let mut catalog = Catalog::default();
        self.visit_catalog(|part| -> Result<()> {
            catalog.append(part);
            Ok(())
        })?;
        catalog.sort();
        Ok(catalog)
    }

    /// The records of one series.
    pub fn catalog_of(&self, series: &Series) -> Result<Catalog> {
        let mut catalog = Catalog::default();
        self.visit_series(&hbackup_repo::series_key(series), |part| -> Result<()> {
            catalog.append(part);
            Ok(())
        })?;
        catalog.sort();
        Ok(catalog)
    }

    /// Hands over the whole catalog, unsorted, a few records at a time. A part is of one series,
    /// and the parts of a series come together.
    #[doc(hidden)]
    pub fn visit_catalog<E: From<Error>>(
        &self,
        mut visit: impl FnMut(Catalog) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        let (names, strays) = self.series_names()?;
        visit(Catalog {
            strays,
            ..Catalog::default()
        })?;
        for name in names {
            self.visit_series(&name, &mut visit)?;
        }
        Ok(())
    }

    pub(crate) fn visit_series<E: From<Error>>(
        &self,
        directory: &str,
        visit: impl FnMut(Catalog) -> std::result::Result<(), E>,
    ) -> std::result::Result<(), E> {
        match self.series_dir(directory)? {
            Some(series) => series.visit(visit),
            None => Ok(()),
        }
    }

    pub(crate) fn recorded_trees(&self, directory: &str) -> Result<RecordedTrees> {
        let mut trees = RecordedTrees::default();
        self.visit_series(directory, |part| -> Result<()> {
            trees
                .keys
                .extend(part.records.iter().map(|record| TreeKey::of(&record.tree)));
            trees.is_partial |= !part.unreadable.is_empty();
            Ok(())
        })?;
        Ok(trees)
    }
}
