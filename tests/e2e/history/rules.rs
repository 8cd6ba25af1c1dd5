//! The manual's rules of order and retention, written down again for `model`. Where hbackup has to
//! work out which store took a backup, this is told.

use std::collections::BTreeSet;

use jiff::{SignedDuration, Timestamp};

/// A backup in one store.
#[derive(Clone, Debug)]
pub(super) struct Backup {
    pub(super) id: String,
    pub(super) text: String,
    /// Which store took it. One that is made anew is another.
    pub(super) taker: u16,
    /// Counts all backups as they are taken.
    pub(super) serial: usize,
    /// Whether its store had held a backup with a later time.
    pub(super) is_behind: bool,
    pub(super) is_complete: bool,
    pub(super) sequence: u64,
    pub(super) time: Timestamp,
    pub(super) received: Option<Timestamp>,
}

/// Whether `first` must be listed before `second`.
pub(super) fn precedes(first: &Backup, second: &Backup) -> bool {
    if first.taker == second.taker {
        first.serial < second.serial
    } else {
        first.time < second.time && !first.is_behind
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Rule {
    Within { days: i64 },
    Daily(usize),
    Monthly(usize),
}

impl Rule {
    pub(super) fn option(self) -> String {
        match self {
            Rule::Within { days } => format!("--keep-within {days}d"),
            Rule::Daily(count) => format!("--keep-daily {count}"),
            Rule::Monthly(count) => format!("--keep-monthly {count}"),
        }
    }
}

/// The ids that a prune must leave of `series`, which is oldest first.
pub(super) fn kept(series: &[Backup], rule: Rule, now: Timestamp) -> BTreeSet<String> {
    let mut kept: Vec<&Backup> = Vec::new();
    kept.extend(series.last());
    kept.extend(series.iter().rfind(|backup| backup.is_complete));
    kept.extend(
        series
            .iter()
            .filter(|backup| ends_a_history(backup, series)),
    );
    kept.extend(match rule {
        Rule::Within { days } => within(series, SignedDuration::from_hours(24 * days), now),
        Rule::Daily(count) => firsts(series, "%Y-%m-%d", count, now),
        Rule::Monthly(count) => firsts(series, "%Y-%m", count, now),
    });
    kept.into_iter().map(|backup| backup.id.clone()).collect()
}

/// Whether it is the last of its store's, and no other store's backups may go on from it.
fn ends_a_history(backup: &Backup, series: &[Backup]) -> bool {
    let starts_its_own = |other: &Backup| {
        !series
            .iter()
            .any(|earlier| earlier.taker == other.taker && earlier.serial < other.serial)
    };
    !series.iter().any(|other| {
        if other.taker == backup.taker {
            other.serial > backup.serial
        } else {
            let may_follow = other.time > backup.time && starts_its_own(other);
            other.sequence > backup.sequence && (may_follow || other.is_behind)
        }
    })
}

fn within(series: &[Backup], window: SignedDuration, now: Timestamp) -> Vec<&Backup> {
    let Some(newest) = series.last() else {
        return Vec::new();
    };
    let second_newest = series.iter().nth_back(1).unwrap_or(newest);
    let since = second_newest.time.min(now) - window;
    let mut kept: Vec<&Backup> = series
        .iter()
        .filter(|backup| backup.time >= since)
        .collect();
    for (before, after) in series.iter().zip(&series[1..]) {
        let is_gap = after.time > before.time + window;
        if is_gap && newest.time.min(now) < after.time + window {
            let last_window = before.time - window..=before.time;
            kept.extend(
                series
                    .iter()
                    .filter(|backup| last_window.contains(&backup.time)),
            );
        }
    }
    kept
}

/// A period is a time in `format`.
fn firsts<'a>(series: &'a [Backup], format: &str, count: usize, now: Timestamp) -> Vec<&'a Backup> {
    let period_of = |time: Timestamp| time.strftime(format).to_string();
    let periods: BTreeSet<String> = series.iter().map(|backup| period_of(backup.time)).collect();
    let (future, past): (Vec<_>, Vec<_>) = periods
        .into_iter()
        .partition(|period| *period > period_of(now));
    let mut kept = Vec::new();
    for period in past.into_iter().rev().take(count).chain(future) {
        let members = series
            .iter()
            .filter(|backup| period_of(backup.time) == period);
        let (own, mut replicas): (Vec<_>, Vec<_>) =
            members.partition(|backup| backup.received.is_none());
        replicas.sort_by_key(|backup| backup.received);
        for arrivals in [own, replicas] {
            kept.extend(arrivals.first());
            kept.extend(arrivals.iter().find(|backup| backup.is_complete));
        }
    }
    kept
}
