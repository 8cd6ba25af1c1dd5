//! How each series stands: its last success, and whether that is overdue. `hbackup status`, the web
//! pages and the metrics all judge by this.

use std::collections::BTreeMap;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};

use hbackup_proto_core::{Record, Series};

/// A night, and two hours to spare.
pub const MAX_AGE: Duration = Duration::from_secs(26 * 3600);
/// How far two sound clocks may disagree.
const SKEW: SignedDuration = SignedDuration::from_mins(5);

pub struct SeriesHealth<'a> {
    pub series: Series,
    pub backups: u64,
    pub newest: &'a Record,
    /// The newest backup that skipped nothing: one whose command exited 0.
    pub success: Option<&'a Record>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    Ok,
    Overdue,
    /// A clock is or was wrong, so the age says nothing.
    Future,
}

impl Freshness {
    pub fn word(self) -> &'static str {
        ["ok", "overdue", "future"][self as usize]
    }

    fn of(success: Option<Timestamp>, now: Timestamp, max_age: Duration) -> Freshness {
        match success.map(|success| now.duration_since(success)) {
            Some(age) if age < -SKEW => Freshness::Future,
            Some(age) if age.is_negative() || age.unsigned_abs() <= max_age => Freshness::Ok,
            _ => Freshness::Overdue,
        }
    }
}

impl SeriesHealth<'_> {
    /// Of each series in `records`, which are oldest first.
    pub fn of_all(records: &[Record]) -> Vec<SeriesHealth<'_>> {
        let mut all = BTreeMap::new();
        for record in records {
            let health = all
                .entry(record.series())
                .or_insert_with_key(|series| SeriesHealth {
                    series: series.clone(),
                    backups: 0,
                    newest: record,
                    success: None,
                });
            health.backups += 1;
            if record.is_saved_by_sync() {
                continue;
            }
            health.newest = record;
            if !record.has_skipped() {
                health.success = Some(record);
            }
        }
        all.into_values().collect()
    }

    /// When the last success finished.
    pub fn succeeded(&self) -> Option<Timestamp> {
        self.success.map(|record| record.finished)
    }

    /// The time since then; none if it lies ahead.
    pub fn age(&self, now: Timestamp) -> Option<Duration> {
        self.succeeded()
            .map(|then| now.duration_since(then).try_into().unwrap_or_default())
    }

    pub fn freshness(&self, now: Timestamp, max_age: Duration) -> Freshness {
        Freshness::of(self.succeeded(), now, max_age)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_recent_success_that_is_not_ahead_of_the_clock_is_ok() {
        let at = |secs| Timestamp::from_second(secs).unwrap();
        let freshness =
            |then: Option<i64>| Freshness::of(then.map(at), at(0), Duration::from_secs(60));
        assert_eq!(
            [None, Some(-61), Some(-60), Some(300), Some(301)].map(|it| freshness(it).word()),
            ["overdue", "overdue", "ok", "ok", "future"]
        );
    }
}
