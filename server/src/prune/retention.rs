//! Which backups stay, and why. It is a pure function of the records and the clock.

use std::collections::BTreeMap;
use std::time::Duration;

use hbackup_proto::{Record, State, typed};
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;
use serde::{Deserialize, Deserializer};

#[derive(Clone, Copy, Debug, Default, PartialEq, clap::ValueEnum, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum GroupBy {
    #[default]
    Series,
    Source,
}

#[derive(Clone, Copy, Debug, Default, clap::Args, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Policy {
    /// Keep every backup of this long a time, such as 14d
    #[arg(long = "keep-within", value_name = "DURATION", value_parser = typed::duration_with_unit)]
    #[serde(deserialize_with = "duration")]
    within: Option<Duration>,
    /// Keep one backup for each of the last N days that have any
    #[arg(long = "keep-daily", value_name = "N", default_value_t = 0, hide_default_value = true)]
    daily: usize,
    /// Likewise for weeks, which start on Monday
    #[arg(long = "keep-weekly", value_name = "N", default_value_t = 0, hide_default_value = true)]
    weekly: usize,
    /// Likewise for months
    #[arg(long = "keep-monthly", value_name = "N", default_value_t = 0, hide_default_value = true)]
    monthly: usize,
    /// Likewise for years
    #[arg(long = "keep-yearly", value_name = "N", default_value_t = 0, hide_default_value = true)]
    yearly: usize,
    /// Count the backups of one user and host together by NAME (series), or by source path
    #[arg(long, value_name = "WHAT", value_enum, default_value = "series")]
    group_by: GroupBy,
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    typed::duration_with_unit(&String::deserialize(deserializer)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}

/// A period, as something that sorts by time.
type Period = fn(Date) -> (i16, i16);

impl Policy {
    pub(super) fn is_empty(&self) -> bool {
        self.within.is_none() && [self.daily, self.weekly, self.monthly, self.yearly] == [0; 4]
    }

    /// For each of `records`, which are oldest first, the reasons to keep it.
    pub(super) fn reasons(&self, records: &[Record], now: Timestamp) -> Vec<Vec<&'static str>> {
        let mut groups: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (index, record) in records.iter().enumerate() {
            // Adopted trees and streams have no source path, and a synced folder has one on each
            // machine. Two databases that one program dumps must not pass for one history.
            let has_path = record.source.starts_with(b"/") && !record.sync;
            let by_source = self.group_by == GroupBy::Source && has_path;
            let key = if by_source {
                Ok((&record.user, &record.host, &record.source))
            } else {
                Err(record.series())
            };
            groups.entry(key).or_default().push(index);
        }
        let mut reasons = vec![Vec::new(); records.len()];
        for indices in groups.values() {
            let group: Vec<&Record> = indices.iter().map(|&index| &records[index]).collect();
            self.keep_in(&group, now, |at, reason| reasons[indices[at]].push(reason));
        }
        reasons
    }

    fn keep_in(
        &self,
        group: &[&Record],
        now: Timestamp,
        mut keep: impl FnMut(usize, &'static str),
    ) {
        if self.is_empty() {
            return (0..group.len()).for_each(|at| keep(at, "no rule was given"));
        }
        let newest = group.len() - 1;
        keep(newest, "newest");
        let complete = group.iter().rposition(|record| record.state == State::Complete);
        complete.into_iter().filter(|&at| at != newest).for_each(|at| keep(at, "newest complete"));
        // By these, a folder tells a state that was pruned from one that was forgotten or rolled back.
        let states = group.iter().enumerate().filter(|(_, it)| it.sync && !it.is_saved_by_sync());
        let last_of_folder: BTreeMap<_, _> = states.map(|(at, it)| (it.folder(), at)).collect();
        last_of_folder.into_values().for_each(|at| keep(at, "a folder's last sync"));
        // Neither a clock that jumps ahead, nor one backup after a long pause, ends the history.
        let anchor = group[newest.saturating_sub(1)].time.min(now);
        let since = self.within.map(|within| anchor.checked_sub(within).unwrap_or(Timestamp::MIN));
        for (at, record) in group.iter().enumerate() {
            if record.state == State::Subset {
                keep(at, "subset");
            }
            if since.is_some_and(|since| record.time >= since) {
                keep(at, "within");
            }
        }
        let rules: [(usize, &str, Period); 4] = [
            (self.daily, "daily", |date| (date.year(), date.day_of_year())),
            (self.weekly, "weekly", |date| {
                (date.iso_week_date().year(), date.iso_week_date().week().into())
            }),
            (self.monthly, "monthly", |date| (date.year(), date.month().into())),
            (self.yearly, "yearly", |date| (date.year(), 0)),
        ];
        for (count, reason, period) in rules.into_iter().filter(|rule| rule.0 > 0) {
            holders(group, period, count, now).for_each(|at| keep(at, reason));
        }
    }
}

/// The backup that stands for each of the last `count` periods: its first complete one, so that no
/// later flood displaces it. Periods in the future are kept, and use up none of the count.
fn holders(
    group: &[&Record],
    period: Period,
    count: usize,
    now: Timestamp,
) -> impl Iterator<Item = usize> {
    let period_of = |time| period(Offset::UTC.to_datetime(time).date());
    let mut best = BTreeMap::new();
    for (at, record) in group.iter().enumerate() {
        let rank = (record.state != State::Complete, record.received, at);
        best.entry(period_of(record.time))
            .and_modify(|best| *best = rank.min(*best))
            .or_insert(rank);
    }
    let future = best.keys().filter(|&&period| period > period_of(now)).count();
    best.into_values().rev().take(count.saturating_add(future)).map(|(.., at)| at)
}

#[cfg(test)]
mod tests {
    use hbackup_proto::{BackupId, Label, Name, RelPath, Sha256};

    use super::*;

    /// `10-05T03` is 03:00 on 5 October 2026; a `!` makes it incomplete, and a `?` a subset.
    fn series(times: &str) -> Vec<Record> {
        let record = |text: &str| {
            let time = time(text.trim_end_matches(['!', '?']));
            Record {
                id: BackupId::new(time),
                sequence: 0,
                name: Name::typed(b"n").unwrap(),
                user: Label::default_user(),
                host: Label::default_user(),
                sync: false,
                source: b"/s".to_vec(),
                time,
                finished: time,
                received: None,
                state: match text.chars().last() {
                    Some('!') => State::Incomplete,
                    Some('?') => State::Subset,
                    _ => State::Complete,
                },
                counts: Default::default(),
                added: 0,
                tree: RelPath::root(),
                manifest: Sha256([0; 32]),
            }
        };
        times.split(' ').map(record).collect()
    }

    fn time(text: &str) -> Timestamp {
        format!("2026-{text}:00Z").parse().unwrap()
    }

    fn kept(policy: &str, records: &[Record], now: &str) -> Vec<usize> {
        let reasons = toml::from_str::<Policy>(policy).unwrap().reasons(records, time(now));
        (0..records.len()).filter(|&at| !reasons[at].is_empty()).collect()
    }

    #[test]
    fn with_no_rule_everything_stays() {
        assert_eq!(kept("", &series("01-01T01 01-01T02 01-01T03"), "12-01T00"), [0, 1, 2]);
    }

    #[test]
    fn a_period_keeps_its_first_complete_backup_whatever_comes_later() {
        let records = series("10-01T01 10-02T01! 10-02T02 10-02T03 10-05T01! 10-05T02! 10-05T03!");
        assert_eq!(kept("daily = 2", &records, "10-06T00"), [2, 3, 4, 6]);
    }

    #[test]
    fn weeks_start_on_monday_and_subsets_stay() {
        let records = series("01-01T00? 09-30T00 10-04T23 10-05T00 10-06T00 10-07T00");
        assert_eq!(kept("weekly = 2", &records, "10-08T00"), [0, 1, 3, 5]);
        assert_eq!(kept("monthly = 1", &records, "10-08T00"), [0, 2, 5]);
    }

    #[test]
    fn a_clock_that_jumps_ahead_does_not_empty_the_history() {
        let records = series("01-01T00 01-08T00 01-09T00 01-10T00 12-01T00");
        assert_eq!(kept("within = '3d'", &records, "12-01T01"), [1, 2, 3, 4]);
    }

    #[test]
    fn backups_from_the_future_displace_none() {
        let records = series("01-01T00 01-02T00 12-01T00 12-02T00 01-03T00");
        assert_eq!(kept("daily = 2", &records, "01-03T01"), [1, 2, 3, 4]);
    }

    #[test]
    fn at_a_replica_the_earliest_received_holds_a_period() {
        let mut records = series("10-01T01 10-01T02 10-02T00");
        for (record, received) in records.iter_mut().zip(["10-09T00", "10-01T03", "10-02T01"]) {
            record.received = Some(time(received));
        }
        assert_eq!(kept("daily = 2", &records, "10-10T00"), [1, 2]);
    }

    #[test]
    fn grouping_by_source_joins_nightly_names_but_not_streams() {
        let mut records = series("10-01T00 10-02T00 10-03T00");
        records
            .iter_mut()
            .for_each(|it| it.name = Name::typed(it.time.to_string().as_bytes()).unwrap());
        assert_eq!(kept("daily = 1", &records, "10-04T00"), [0, 1, 2]);
        assert_eq!(kept("daily = 1\ngroup_by = 'source'", &records, "10-04T00"), [2]);
        for stream in ["-", "-- pg_dump"] {
            records.iter_mut().for_each(|it| it.source = stream.into());
            assert_eq!(kept("daily = 1\ngroup_by = 'source'", &records, "10-04T00"), [0, 1, 2]);
        }
    }
}
