//! What a prune or a forget has chosen to remove.

use hbackup_repo::retention::{CandidateCollector, Decisions, RetentionPolicy};
use hbackup_store::{Catalog, Error, PlainStore, Unreadable};
use jiff::Timestamp;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum ChosenBy {
    /// The rules of retention have chosen, as in `prune`.
    Policy,
    /// The user has named the backups, as in `forget`.
    Id,
}

pub(super) struct PruneChoice {
    pub(super) chosen_by: ChosenBy,
    /// What becomes of each backup that was considered.
    pub(super) decisions: Decisions,
    /// The records that go although they cannot be read. Only `forget` chooses any.
    pub(super) unreadable: Vec<Unreadable>,
    /// How wide a table's column of series must be.
    pub(super) series_width: usize,
}

impl PruneChoice {
    /// Considers every backup whose record can be read.
    pub(super) fn by_policy(
        policy: &RetentionPolicy,
        store: &PlainStore,
    ) -> Result<PruneChoice, Error> {
        let mut collector = CandidateCollector::default();
        store.visit_catalog(|part| -> Result<(), Error> {
            for record in &part.records {
                collector.add(record)?;
            }
            Ok(())
        })?;
        let candidates = collector.finish()?;
        Ok(PruneChoice {
            chosen_by: ChosenBy::Policy,
            series_width: candidates.series_width(),
            decisions: Decisions::by_policy(candidates, policy, Timestamp::now()),
            unreadable: Vec::new(),
        })
    }

    /// Chooses all of `named`, in which the records of each series must be together.
    pub(super) fn all_of(named: Catalog) -> Result<PruneChoice, Error> {
        let mut collector = CandidateCollector::default();
        for record in &named.records {
            collector.add(record)?;
        }
        let candidates = collector.finish()?;
        Ok(PruneChoice {
            chosen_by: ChosenBy::Id,
            series_width: candidates.series_width(),
            decisions: Decisions::remove_all(candidates),
            unreadable: named.unreadable,
        })
    }
}
