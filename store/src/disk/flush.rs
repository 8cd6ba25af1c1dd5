//! The store's use of the routine for durability, with errors that name the store.

use std::ops::Deref;

use hbackup_os_core::{Context, flush};

use crate::{PlainStore, Result};

pub(crate) struct Flusher(flush::Flusher);

impl PlainStore {
    /// Whether one call flushes a whole batch. Where not, many files must be in flight at once.
    pub fn flushes_in_batches(&self) -> bool {
        flush::flushes_in_batches(&self.root)
    }
}

impl Flusher {
    pub(crate) fn new(store: &PlainStore) -> Result<Flusher> {
        Ok(Flusher(
            flush::Flusher::new(&store.root).doing("open", store)?,
        ))
    }

    pub(crate) fn barrier(&self) -> Result<()> {
        Ok(self.0.barrier().doing("flush", "the store")?)
    }

    /// As `barrier`, before a success is reported.
    pub(crate) fn finish(&self) -> Result<()> {
        Ok(self.0.finish().doing("flush", "the store")?)
    }
}

impl Deref for Flusher {
    type Target = flush::Flusher;

    fn deref(&self) -> &flush::Flusher {
        &self.0
    }
}
