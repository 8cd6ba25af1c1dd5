//! The result of retention: each backup's record, with the reasons to keep it.

use std::vec;

use hbackup_os_core::SpoolReader;
use hbackup_proto_core::Record;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::candidates::Candidates;
use super::policy::RetentionPolicy;
use super::reasons::KeepReasons;
use super::rules;
use crate::Result;

/// What becomes of one backup.
#[derive(Serialize, Deserialize)]
pub struct Decision {
    /// How many of the backups that were considered are older, in any series.
    pub rank: usize,
    pub record: Record,
    pub reasons: KeepReasons,
}

impl Decision {
    /// Whether the backup goes, which it does unless there is a reason to keep it.
    pub fn is_removal(&self) -> bool {
        self.reasons.is_empty()
    }
}

/// Yields a decision for each candidate, in the order in which they were collected, and so series
/// by series. All the decisions are made beforehand, and only the records are read as it goes.
pub struct Decisions {
    records: SpoolReader<Record>,
    ranks: vec::IntoIter<usize>,
    reasons: vec::IntoIter<KeepReasons>,
}

impl Decisions {
    /// Applies `policy`. The candidates must be all the backups of a store, since what stays of one
    /// series can depend on the others.
    pub fn by_policy(
        candidates: Candidates,
        policy: &RetentionPolicy,
        now: Timestamp,
    ) -> Decisions {
        let oldest_first = candidates.oldest_first();
        let reasons = rules::reasons_to_keep(policy, &candidates, &oldest_first, now);
        Decisions::new(candidates, &oldest_first, reasons)
    }

    /// Keeps none of the candidates. It is for backups that the user has named.
    pub fn remove_all(candidates: Candidates) -> Decisions {
        let oldest_first = candidates.oldest_first();
        let reasons = vec![KeepReasons::default(); oldest_first.len()];
        Decisions::new(candidates, &oldest_first, reasons)
    }

    fn new(candidates: Candidates, oldest_first: &[usize], reasons: Vec<KeepReasons>) -> Decisions {
        let mut ranks = vec![0; oldest_first.len()];
        for (rank, &index) in oldest_first.iter().enumerate() {
            ranks[index] = rank;
        }
        Decisions {
            records: candidates.records,
            ranks: ranks.into_iter(),
            reasons: reasons.into_iter(),
        }
    }
}

impl Iterator for Decisions {
    type Item = Result<Decision>;

    fn next(&mut self) -> Option<Result<Decision>> {
        let record = self.records.next()?;
        let rank = self.ranks.next()?;
        let reasons = self.reasons.next()?;
        match record {
            Ok(record) => Some(Ok(Decision {
                rank,
                record,
                reasons,
            })),
            Err(error) => Some(Err(error.into())),
        }
    }
}
