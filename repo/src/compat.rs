//! The names and signatures of the first release. Nothing in hbackup uses them.

#![allow(deprecated)]

use std::io;
use std::time::Duration;

use hbackup_os_core::compat::SpoolReader;
use hbackup_proto_core::listing::Change;
use hbackup_proto_core::wire::{self, Batch, Need};
use jiff::Timestamp;

use crate::health::{Freshness, SeriesHealth};
use crate::{Built, Draft, Error, Result, Uploaded};

impl Draft {
    #[deprecated = "use `add_listing`"]
    pub fn build(
        &self,
        changes: SpoolReader<Change>,
        ask: impl FnMut(Batch<Need>) -> std::result::Result<(), wire::Error>,
    ) -> Result<Built> {
        self.add_listing(&changes.into_inner(), ask)
    }

    #[deprecated = "use `stop_asking`"]
    pub fn interrupt(&self) {
        self.stop_asking();
    }

    #[deprecated = "use `finish_uploads`"]
    pub fn settle(&self, built: Built) -> Result<Uploaded<'_>> {
        self.finish_uploads(built)
    }
}

impl Error {
    #[deprecated = "a `SpoolError` converts with `?`"]
    pub fn of_spool(error: io::Error) -> Error {
        match error.kind() {
            io::ErrorKind::Interrupted => wire::Error::Closed.into(),
            io::ErrorKind::InvalidData => wire::Error::malformed("an item is invalid").into(),
            _ => hbackup_os_core::SpoolError::File(error).into(),
        }
    }
}

impl SeriesHealth<'_> {
    #[deprecated = "use `freshness`"]
    pub fn verdict(&self, now: Timestamp, max_age: Duration) -> Freshness {
        self.freshness(now, max_age)
    }
}
