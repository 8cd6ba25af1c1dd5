//! Works out a finished backup's record, and refuses a backup that is so empty that its source must
//! have lost its disk.

use std::sync::atomic::Ordering;

use hbackup_proto_core::manifest::Summary;
use hbackup_proto_core::wire::{Commit, Purpose};
use hbackup_proto_core::{Counts, Record, State};
use jiff::Timestamp;

use super::Draft;
use crate::{Error, Result};

impl Draft {
    /// The record of the backup whose manifest has this `summary`, and which has added so many
    /// bytes. Its place in the series and its tree are left for the store to choose.
    pub(super) fn final_record(
        &self,
        summary: Summary,
        commit: Commit,
        added: u64,
    ) -> Result<Record> {
        if summary.digest != commit.manifest {
            return Err(Error::Mismatch);
        }
        let mut record = Record {
            manifest: summary.digest,
            counts: summary.counts,
            added,
            ..self.record.clone()
        };

        // A replica brings its state and its times along, and must be the backup that it says.
        if let Purpose::Replica(original) = &self.plan.purpose {
            if summary.digest != original.manifest {
                return Err(Error::Mismatch);
            }
            if record.state == State::Complete {
                record.state = self.state_of(&summary.counts);
            }
            return Ok(record);
        }

        // Prune must know a subset for one. Its counts still show whether it has skipped files.
        record.state = if commit.subset {
            State::Subset
        } else {
            self.state_of(&summary.counts)
        };
        if !commit.allow_empty && self.is_suddenly_empty(&record)? {
            return Err(Error::Empty);
        }
        record.finished = Timestamp::now();
        Ok(record)
    }

    /// The state of a backup with these counts that is no subset.
    fn state_of(&self, counts: &Counts) -> State {
        if counts.skipped > 0 || self.is_incomplete.load(Ordering::Relaxed) {
            State::Incomplete
        } else {
            State::Complete
        }
    }

    /// Whether a backup has nothing, where the last one had something. Directories and symlinks
    /// alone count as nothing, since a missing disk leaves those behind.
    fn is_suddenly_empty(&self, record: &Record) -> Result<bool> {
        if shows_files(&record.counts) {
            return Ok(false);
        }
        let Some(last) = self.last_counts_of_source()? else {
            return Ok(false);
        };
        // A subset is rightly without files when they are all too old. A client that names its
        // runner says so with `allow_empty`, but one of the first release does not.
        let may_be_too_old = record.state == State::Subset && self.runner.is_none();
        let is_sync = matches!(self.plan.purpose, Purpose::Sync { .. });
        if !is_sync && !may_be_too_old && last.files > 0 {
            return Ok(true);
        }
        Ok(record.counts.is_empty() && !last.is_empty())
    }

    /// The counts of the last backup that says anything about the source.
    fn last_counts_of_source(&self) -> Result<Option<Counts>> {
        if let Some(counts) = self.predecessors.newest_counts
            && shows_files(&counts)
        {
            return Ok(Some(counts));
        }
        for record in self.transaction.series_records()?.iter().rev() {
            // A subset without files says nothing about its source: perhaps none had changed.
            if record.state != State::Subset || shows_files(&record.counts) {
                return Ok(Some(record.counts));
            }
        }
        let base = self.predecessors.base.as_ref();
        Ok(base.map(|base| base.record.counts))
    }
}

/// Whether a backup shows that its source had files. One that could not read them shows that too.
fn shows_files(counts: &Counts) -> bool {
    counts.files > 0 || counts.skipped > 0
}
