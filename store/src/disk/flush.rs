//! Makes writes to the store durable, with errors that name the store.

use std::ops::Deref;

use hbackup_os_core::Context;
use hbackup_os_core::flush::{self, Flusher};

use super::layout::Layout;
use crate::Result;

/// Says whether one call flushes a whole batch of files. That is so on local file systems, and not
/// on FUSE or network mounts.
pub(crate) fn flushes_in_batches(layout: &Layout) -> bool {
    flush::flushes_in_batches(&layout.root)
}

/// The [`Flusher`] of a store. Each file and directory that changes is reported to it, and a
/// barrier then makes them all durable.
pub(crate) struct StoreFlusher(Flusher);

impl StoreFlusher {
    /// It must be made before the writes that it is to flush, or it would not see them fail.
    pub(crate) fn new(layout: &Layout) -> Result<StoreFlusher> {
        let flusher = Flusher::new(&layout.root).doing("open", layout)?;
        Ok(StoreFlusher(flusher))
    }

    /// Returns once all that has been reported is durable.
    pub(crate) fn barrier(&self) -> Result<()> {
        Ok(self.0.barrier().doing("flush", "the store")?)
    }

    /// As `barrier`, and it also covers mounts that ignore the flush of a directory. It is for the
    /// last flush before a success is reported.
    pub(crate) fn finish(&self) -> Result<()> {
        Ok(self.0.finish().doing("flush", "the store")?)
    }
}

impl Deref for StoreFlusher {
    type Target = Flusher;

    fn deref(&self) -> &Flusher {
        &self.0
    }
}
