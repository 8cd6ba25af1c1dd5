//! What a backup's counts cannot say: whether it lacks something that has no entry of its own, and
//! whether it is so empty that its source must have lost its disk.

use std::sync::atomic::Ordering;

use hbackup_proto_core::wire::Purpose;
use hbackup_proto_core::{Counts, Record, State};

use super::Draft;
use crate::Result;

/// Whether a backup shows that its source had files. One that could not read them shows that too.
fn shows_files(counts: &Counts) -> bool {
    counts.files > 0 || counts.skipped > 0
}

/// A subset without files says nothing about its source: perhaps none had changed.
fn describes_source(record: &Record) -> bool {
    record.state != State::Subset || shows_files(&record.counts)
}

impl Draft {
    /// Takes the client's word that the backup lacks something, such as a file's attributes.
    #[doc(hidden)]
    pub fn note_incomplete(&self) {
        self.incomplete.store(true, Ordering::Relaxed);
    }

    /// The state of a backup with these counts that is no subset.
    pub(super) fn state_of(&self, counts: &Counts) -> State {
        // A replica brings its state along.
        let is_incomplete = counts.skipped > 0
            || self.incomplete.load(Ordering::Relaxed)
            || self.record.state == State::Incomplete;
        if is_incomplete {
            State::Incomplete
        } else {
            State::Complete
        }
    }

    /// Whether a backup with these counts has nothing, where the last one had something. Folders and
    /// symlinks alone count as nothing, since a missing disk leaves those behind.
    pub(super) fn is_suddenly_empty(&self, counts: &Counts, state: State) -> Result<bool> {
        if shows_files(counts) {
            return Ok(false);
        }
        let Some(last) = self.last_counts_of_source()? else {
            return Ok(false);
        };
        let speaks_for_source = matches!(self.plan.purpose, Purpose::Backup(_))
            && (state != State::Subset || self.judges_subsets);
        if speaks_for_source && last.files > 0 {
            return Ok(true);
        }
        Ok(counts.is_empty() && !last.is_empty())
    }

    fn last_counts_of_source(&self) -> Result<Option<Counts>> {
        if let Some(counts) = self.last_counts.filter(shows_files) {
            return Ok(Some(counts));
        }
        let records = self.store.catalog_of(&self.record.series())?.records;
        let last = records.iter().rfind(|record| describes_source(record));
        let base = self.base.as_ref().map(|base| &base.locked.record);
        Ok(last.or(base).map(|record| record.counts))
    }
}
