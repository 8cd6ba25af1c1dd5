//! Keeps each store's records while they stay the same, so that a pull of many small files does not
//! read them all for each file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hbackup_proto_core::{Record, RelPath, Sha256};
use hbackup_repo::{Catalog, Reader};
use parking_lot::Mutex;

use super::Result;

/// Bounds how long a change that the stamp misses goes unseen, as under a cluster's caches.
const KEPT: Duration = Duration::from_secs(10);

pub(super) struct IndexedCatalog {
    pub(super) catalog: Catalog,
    /// For each tree, the index of its newest record.
    trees: HashMap<RelPath, usize>,
}

impl IndexedCatalog {
    pub(super) fn of_tree(&self, tree: &RelPath) -> Option<&Record> {
        self.trees
            .get(tree)
            .map(|&index| &self.catalog.records[index])
    }
}

struct Kept {
    stamp: Sha256,
    since: Instant,
    records: Arc<IndexedCatalog>,
}

#[derive(Default)]
pub(super) struct CatalogCache(Mutex<HashMap<PathBuf, Kept>>);

impl CatalogCache {
    pub(super) fn of(&self, store: &Path, reader: &dyn Reader) -> Result<Arc<IndexedCatalog>> {
        let (stamp, since) = (reader.catalog_stamp()?, Instant::now());
        let current = |kept: &&Kept| Some(kept.stamp) == stamp && kept.since.elapsed() < KEPT;
        if let Some(kept) = self.0.lock().get(store).filter(current) {
            return Ok(kept.records.clone());
        }
        let catalog = reader.catalog()?;
        let trees = catalog
            .records
            .iter()
            .map(|record| record.tree.clone())
            .zip(0..)
            .collect();
        let records = Arc::new(IndexedCatalog { catalog, trees });
        if let Some(stamp) = stamp {
            self.0.lock().insert(
                store.to_owned(),
                Kept {
                    stamp,
                    since,
                    records: records.clone(),
                },
            );
        }
        Ok(records)
    }
}
