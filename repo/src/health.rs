//! How each series is doing: when it last had a success, and whether the next is overdue.
//!
//! `hbackup status`, the web pages and the metrics all judge by this, so they always agree.

use std::collections::BTreeMap;
use std::time::Duration;

use hbackup_proto_core::{Record, Series};
use jiff::{SignedDuration, Timestamp};

/// The age at which a success is overdue, unless the user gives another. It suits a backup every
/// night, with two hours to spare.
pub const MAX_AGE: Duration = Duration::from_secs(26 * 3600);

/// How far two sound clocks may disagree.
const LARGEST_CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);

/// What the records of one series say about it.
pub struct SeriesHealth<'a> {
    pub series: Series,
    /// How many backups it has, of any kind.
    pub backups: u64,
    /// Its newest backup, whether or not that was a success. One that holds only what a `sync`
    /// saved is passed over, unless the series has no other kind.
    pub newest: &'a Record,
    /// Its newest success, which is a backup that skipped nothing, and whose command so exited 0.
    pub success: Option<&'a Record>,
}

impl<'a> SeriesHealth<'a> {
    /// The health of each series in `records`, which must be oldest first. The result is sorted by
    /// series.
    pub fn of_all(records: &[Record]) -> Vec<SeriesHealth<'_>> {
        let mut by_series = BTreeMap::new();
        for record in records {
            let health = by_series
                .entry(record.series())
                .or_insert_with_key(|series| SeriesHealth {
                    series: series.clone(),
                    backups: 0,
                    newest: record,
                    success: None,
                });
            health.add(record);
        }
        by_series.into_values().collect()
    }

    /// Takes in the series' next record.
    fn add(&mut self, record: &'a Record) {
        self.backups += 1;
        if record.is_saved_by_sync() {
            return;
        }
        self.newest = record;
        if !record.has_skipped() {
            self.success = Some(record);
        }
    }

    /// When the newest success finished, or `None` if there has been none.
    pub fn succeeded(&self) -> Option<Timestamp> {
        self.success.map(|record| record.finished)
    }

    /// The time since the newest success, or `None` if there has been none. It is zero for a
    /// success that lies in the future.
    pub fn age(&self, now: Timestamp) -> Option<Duration> {
        let age = now.duration_since(self.succeeded()?);
        Some(Duration::try_from(age).unwrap_or_default())
    }

    pub fn freshness(&self, now: Timestamp, max_age: Duration) -> Freshness {
        Freshness::of(self.succeeded(), now, max_age)
    }
}

/// Whether a series has had a success recently enough.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Freshness {
    /// Its newest success is no older than it may be.
    Ok,
    /// Its newest success is too old, or it has none.
    Overdue,
    /// Its newest success lies in the future. A clock is or was wrong, so the age says nothing.
    Future,
}

impl Freshness {
    fn of(success: Option<Timestamp>, now: Timestamp, max_age: Duration) -> Freshness {
        let Some(success) = success else {
            return Freshness::Overdue;
        };
        let age = now.duration_since(success);
        if age < -LARGEST_CLOCK_SKEW {
            Freshness::Future
        } else if age.is_negative() || age.unsigned_abs() <= max_age {
            Freshness::Ok
        } else {
            Freshness::Overdue
        }
    }

    /// The word for it in reports.
    pub fn word(self) -> &'static str {
        match self {
            Freshness::Ok => "ok",
            Freshness::Overdue => "overdue",
            Freshness::Future => "future",
        }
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
            [None, Some(-61), Some(-60), Some(300), Some(301)].map(|then| freshness(then).word()),
            ["overdue", "overdue", "ok", "ok", "future"]
        );
    }
}
