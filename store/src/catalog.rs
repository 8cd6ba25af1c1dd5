//! The records of a store or of one series, in order, with those that cannot be read.

mod order;

use std::collections::HashSet;
use std::fmt;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Record, RelPath, Series, Sha256};
use jiff::Timestamp;

pub use self::order::{Order, Place};

use crate::records::directory_of;
use crate::{Error, PlainStore, Result};

#[derive(Clone, Debug)]
pub struct Unreadable {
    pub(crate) series: String,
    pub id: BackupId,
    pub(crate) why: String,
}

impl Unreadable {
    pub fn path(&self) -> String {
        format!("backups/{}/{}.json", Text(self.series.as_bytes()), self.id)
    }

    pub fn is_in(&self, series: &Series) -> bool {
        self.series == directory_of(series)
    }
}

impl fmt::Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the record {} is damaged: {}", self.path(), self.why)
    }
}

#[derive(Default)]
pub struct Catalog {
    /// Oldest first: by time, except that each series keeps its own order.
    pub records: Vec<Record>,
    pub unreadable: Vec<Unreadable>,
    /// Paths under `backups/` that are no records.
    pub strays: Vec<RelPath>,
}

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

impl Catalog {
    fn sort(&mut self) {
        self.records.sort_by_cached_key(Record::series);
        let mut keys = Vec::with_capacity(self.records.len());
        for series in self.records.chunk_by(|a, b| a.series() == b.series()) {
            let places: Vec<Place> = series.iter().map(Place::of).collect();
            let start = keys.len();
            keys.resize(start + series.len(), (Timestamp::MIN, 0));
            // Among other series, a record counts as no older than the one before it in its own.
            let mut latest = Timestamp::MIN;
            for (rank, &index) in Order::of(&places).oldest_first().iter().enumerate() {
                latest = latest.max(places[index].time);
                keys[start + index] = (latest, start + rank);
            }
        }
        let mut keyed: Vec<_> = keys
            .into_iter()
            .zip(std::mem::take(&mut self.records))
            .collect();
        keyed.sort_unstable_by_key(|(key, _)| *key);
        self.records = keyed.into_iter().map(|(_, record)| record).collect();
    }

    fn absorb(&mut self, part: Catalog) -> Result<()> {
        self.records.extend(part.records);
        self.unreadable.extend(part.unreadable);
        self.strays.extend(part.strays);
        Ok(())
    }
}

impl PlainStore {
    /// Every record in the store.
    pub fn catalog(&self) -> Result<Catalog> {
        let mut catalog = Catalog::default();
        self.visit_catalog(|part| catalog.absorb(part))?;
        catalog.sort();
        Ok(catalog)
    }

    /// The records of one series.
    pub fn catalog_of(&self, series: &Series) -> Result<Catalog> {
        let mut catalog = Catalog::default();
        self.visit_series(&directory_of(series), |part| catalog.absorb(part))?;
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
