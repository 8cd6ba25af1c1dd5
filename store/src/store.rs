//! The plain store as one kind of store among others.

use std::sync::Arc;

use hbackup_os_core::pipeline;
use hbackup_proto_core::limits;
use hbackup_repo::{Guard, Reader, Store, Writer};

use crate::{PlainStore, PlainWriter, Result};

impl PlainStore {
    /// As `writer`, but it also fails if the file system cannot take backups.
    #[doc(hidden)]
    pub fn checked_writer(&self, min_free: Option<u64>) -> Result<PlainWriter> {
        let writer = self.writer(min_free)?;
        self.check_file_system()?;
        Ok(writer)
    }
}

impl Store for PlainStore {
    fn open_reader(&self) -> Arc<dyn Reader> {
        Arc::new(self.reader())
    }

    fn open_writer(&self, min_free: Option<u64>) -> Result<Box<dyn Writer>> {
        Ok(Box::new(self.checked_writer(min_free)?))
    }

    fn is_new(&self) -> Result<bool> {
        PlainStore::is_new(self)
    }

    fn directory_identity(&self) -> Result<(u64, u64)> {
        self.identity()
    }

    fn upload_channels(&self) -> u8 {
        // Where each file needs a flush of its own, many must be waiting for theirs at once.
        if self.flushes_in_batches() {
            pipeline::workers() as u8
        } else {
            limits::CHANNELS
        }
    }

    fn become_owner(&self) -> Result<Guard> {
        Ok(Box::new(self.act_as_owner()?))
    }
}
