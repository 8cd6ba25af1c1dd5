//! Keeps each store's catalog while its records stay the same, so that a pull of many small files
//! does not read all the records for each file.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use hbackup_proto_core::{Record, RelPath, Sha256};
use hbackup_repo::{Catalog, Reader};
use parking_lot::Mutex;

use super::Result;

/// Bounds how long a change goes unseen that the version misses, as it can under a cluster's
/// caches.
const LONGEST_CACHED: Duration = Duration::from_secs(10);

/// A catalog in which a record can be found by its tree.
pub(super) struct IndexedCatalog {
    pub(super) catalog: Catalog,
    /// For each tree, the index of its newest record.
    by_tree: HashMap<RelPath, usize>,
}

impl IndexedCatalog {
    fn new(catalog: Catalog) -> IndexedCatalog {
        let mut by_tree = HashMap::with_capacity(catalog.records.len());
        // The records come oldest first, so the newest is the one that stays.
        for (index, record) in catalog.records.iter().enumerate() {
            by_tree.insert(record.tree.clone(), index);
        }
        IndexedCatalog { catalog, by_tree }
    }

    /// The newest of the records whose tree is at `path` under `data/`.
    pub(super) fn record_of_tree(&self, path: &RelPath) -> Option<&Record> {
        let index = *self.by_tree.get(path)?;
        Some(&self.catalog.records[index])
    }

    /// The newest of the records whose tree is or holds `path`.
    pub(super) fn record_around(&self, path: &RelPath) -> Option<&Record> {
        path.prefixes().find_map(|tree| self.record_of_tree(&tree))
    }
}

#[derive(Default)]
pub(super) struct CatalogCache {
    by_store: Mutex<HashMap<PathBuf, CachedCatalog>>,
}

struct CachedCatalog {
    /// The catalog's version from before it was read, so a change meanwhile is not missed.
    version: Sha256,
    read_at: Instant,
    records: Arc<IndexedCatalog>,
}

impl CatalogCache {
    /// The current catalog of `store`, which `reader` reads. It blocks, but without the lock.
    pub(super) fn get(&self, store: &Path, reader: &dyn Reader) -> Result<Arc<IndexedCatalog>> {
        let version = reader.catalog_version()?;
        let read_at = Instant::now();
        if let Some(cached) = self.by_store.lock().get(store)
            && Some(cached.version) == version
            && cached.read_at.elapsed() < LONGEST_CACHED
        {
            return Ok(cached.records.clone());
        }

        let records = Arc::new(IndexedCatalog::new(reader.catalog()?));
        if let Some(version) = version {
            let cached = CachedCatalog {
                version,
                read_at,
                records: records.clone(),
            };
            self.by_store.lock().insert(store.to_owned(), cached);
        }
        Ok(records)
    }
}
