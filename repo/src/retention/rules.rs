//! Which backups stay, and why. It is a pure function of the records and the clock.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use hbackup_proto_core::State;
use jiff::Timestamp;
use jiff::civil::Date;
use jiff::tz::Offset;

use super::candidates::{self, Candidate, Origin};
use super::policy::{Grouping, RetentionPolicy};
use super::reasons::{Reason, Reasons};
use crate::Order;

/// A period, as something that sorts by time.
type Period = fn(Date) -> (i16, i16);

fn day(date: Date) -> (i16, i16) {
    (date.year(), date.day_of_year())
}

fn week(date: Date) -> (i16, i16) {
    (
        date.iso_week_date().year(),
        date.iso_week_date().week().into(),
    )
}

fn month(date: Date) -> (i16, i16) {
    (date.year(), date.month().into())
}

fn year(date: Date) -> (i16, i16) {
    (date.year(), 0)
}

/// The backups that the rules count together.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum Group {
    Series(u32),
    Source(u32),
}

/// For each of `all`, the reasons to keep it. `oldest_first` has their indices.
pub fn reasons(
    policy: &RetentionPolicy,
    all: &[Candidate],
    oldest_first: &[usize],
    now: Timestamp,
) -> Vec<Reasons> {
    let mut judge = Judge {
        policy,
        all,
        now,
        reasons: vec![Reasons::default(); all.len()],
    };
    if policy.is_empty() {
        for reasons in &mut judge.reasons {
            reasons.add(Reason::NoRule);
        }
        return judge.reasons;
    }
    let group_of = |index: &usize| group_of(policy, &all[*index]);
    let mut grouped = oldest_first.to_vec();
    grouped.sort_by_key(group_of);
    for group in grouped.chunk_by(|a, b| group_of(a) == group_of(b)) {
        judge.keep_in_group(group);
    }
    candidates::each_series(all, |start, _, order| judge.keep_in_series(start, order));
    judge.reasons
}

/// Adopted trees and streams have no source path, and a synced folder has one on each machine. Two
/// databases that one program dumps must not pass for one history.
fn group_of(policy: &RetentionPolicy, backup: &Candidate) -> Group {
    let has_path = matches!(backup.origin, Origin::NamingPath | Origin::OtherPath);
    if policy.grouping == Grouping::BySource && has_path {
        Group::Source(backup.source)
    } else {
        Group::Series(backup.series)
    }
}

/// Its methods take backups as indices into `all`, oldest first.
struct Judge<'a> {
    policy: &'a RetentionPolicy,
    all: &'a [Candidate],
    now: Timestamp,
    reasons: Vec<Reasons>,
}

impl Judge<'_> {
    fn time(&self, index: usize) -> Timestamp {
        self.all[index].place.time
    }

    fn keep_in_group(&mut self, group: &[usize]) {
        self.keep_newest(group, Reason::Newest);
        // By these, a folder tells a state that was pruned from one that was forgotten or rolled back.
        let mut folders = HashSet::new();
        for &index in group.iter().rev() {
            let backup = &self.all[index];
            if backup.origin == Origin::Sync && folders.insert(backup.source) {
                self.reasons[index].add(Reason::LastSync);
            }
            if backup.state == State::Subset {
                self.reasons[index].add(Reason::Subset);
            }
        }
        self.keep_new_names(group);
        if let Some(window) = self.policy.within {
            self.keep_within(group, window);
        }
        self.keep_periods(group, day, self.policy.daily, Reason::Daily);
        self.keep_periods(group, week, self.policy.weekly, Reason::Weekly);
        self.keep_periods(group, month, self.policy.monthly, Reason::Monthly);
        self.keep_periods(group, year, self.policy.yearly, Reason::Yearly);
    }

    /// Where one source has NAMEs that are used again, another's only backup may be the first of
    /// many. If it went each night, that NAME would never have several.
    fn keep_new_names(&mut self, group: &[usize]) {
        if !group
            .iter()
            .any(|&index| self.all[index].place.sequence > 1)
        {
            return;
        }
        for &index in group {
            if self.is_alone_in_series(index) && !self.all[index].has_numbered_name {
                self.reasons[index].add(Reason::Newest);
            }
        }
    }

    fn is_alone_in_series(&self, index: usize) -> bool {
        let series = self.all[index].series;
        let neighbours = &self.all[index.saturating_sub(1)..self.all.len().min(index + 2)];
        neighbours
            .iter()
            .filter(|backup| backup.series == series)
            .count()
            == 1
    }

    /// The rules that hold for a series however its backups are grouped. They come last, since the
    /// witnesses depend on what else stays. `start` is the index of the series' first backup.
    fn keep_in_series(&mut self, start: usize, order: &Order) {
        let indices = |members: &[usize]| -> Vec<usize> {
            members.iter().map(|member| start + member).collect()
        };
        let series = indices(order.oldest_first());
        // The number still shows that a NAME was used again when only its newest backup is left.
        if series.len() == 1 && self.all[start].place.sequence <= 1 {
            return;
        }
        self.keep_newest(&series, Reason::Newest);
        for history in order.histories() {
            self.keep_newest(&indices(history), Reason::NewestOfHistory);
        }
        let mut by_source = series;
        by_source.retain(|&index| self.all[index].origin == Origin::NamingPath);
        by_source.sort_by_key(|&index| self.all[index].source);
        let all = self.all;
        for source in by_source.chunk_by(|&a, &b| all[a].source == all[b].source) {
            self.keep_newest(source, Reason::NewestOfSource);
        }
        for witness in order.witnesses(|member| !self.reasons[start + member].is_empty()) {
            self.reasons[start + witness].add(Reason::Witness);
        }
    }

    /// Keeps the last of `backups`, and the last complete one.
    fn keep_newest(&mut self, backups: &[usize], reason: Reason) {
        let Some(&newest) = backups.last() else {
            return;
        };
        if !self.reasons[newest].has(Reason::Newest) {
            self.reasons[newest].add(reason);
        }
        if let Some(&complete) = backups
            .iter()
            .rfind(|&&index| self.all[index].state == State::Complete)
            && complete != newest
        {
            self.reasons[complete].add(Reason::NewestComplete);
        }
    }

    fn keep_within(&mut self, group: &[usize], window: Duration) {
        let window_before = |time: Timestamp| time.checked_sub(window).unwrap_or(Timestamp::MIN);
        // Neither a clock that jumps ahead, nor one backup after a long pause, ends the history.
        let second_newest = group[group.len().saturating_sub(2)];
        let since = window_before(self.time(second_newest).min(self.now));
        // Time after a gap counts only as far as backups show it, or a second jump would end it.
        let passed = window_before(self.time(group[group.len() - 1]).min(self.now));
        let mut gap_starts = Vec::new();
        for pair in group.windows(2) {
            let before = self.time(pair[0]);
            let after = self.time(pair[1]);
            if before < window_before(after) && after > passed {
                gap_starts.push(before);
            }
        }
        gap_starts.sort();
        for &index in group {
            let time = self.time(index);
            let next_gap = gap_starts.get(gap_starts.partition_point(|&start| start < time));
            if time >= since {
                self.reasons[index].add(Reason::Within);
            } else if next_gap.is_some_and(|&start| time >= window_before(start)) {
                self.reasons[index].add(Reason::BeforeGap);
            }
        }
    }

    /// Keeps what stands for each of the last `count` periods. Periods in the future are kept, and
    /// use up none of the count.
    fn keep_periods(&mut self, group: &[usize], period: Period, count: usize, reason: Reason) {
        if count == 0 {
            return;
        }
        let period_of = |time| period(Offset::UTC.to_datetime(time).date());
        let mut periods: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for &index in group {
            periods
                .entry(period_of(self.time(index)))
                .or_default()
                .push(index);
        }
        let future = periods
            .keys()
            .filter(|&&period| period > period_of(self.now))
            .count();
        for mut backups in periods
            .into_values()
            .rev()
            .take(count.saturating_add(future))
        {
            // The store's own come first, in their order, and then the replicas as they arrived.
            backups.sort_by_key(|&index| self.all[index].received);
            let own = backups.partition_point(|&index| self.all[index].received.is_none());
            self.keep_first(&backups[..own], reason);
            self.keep_first(&backups[own..], reason);
        }
    }

    /// Keeps the first of `backups`, and the first complete one, so that no later flood displaces
    /// either. A subset stays anyway, and stands for nothing.
    fn keep_first(&mut self, backups: &[usize], reason: Reason) {
        let first = backups
            .iter()
            .find(|&&index| self.all[index].state != State::Subset);
        let complete = backups
            .iter()
            .find(|&&index| self.all[index].state == State::Complete);
        for &index in first.into_iter().chain(complete) {
            self.reasons[index].add(reason);
        }
    }
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::{BackupId, Label, Name, Record, RelPath, Sha256};

    use super::super::candidates::Collector;
    use super::*;

    /// `10-05T03` is 03:00 on 5 October 2026; a `!` makes it incomplete, and a `?` a subset.
    fn series(times: &str) -> Vec<Record> {
        let record = |(text, sequence): (&str, u64)| {
            let time = time(text.trim_end_matches(['!', '?']));
            Record {
                id: BackupId::with_suffix(time, 0),
                sequence,
                name: Name::parse(b"n").unwrap(),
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
        times.split(' ').zip(1..).map(record).collect()
    }

    fn time(text: &str) -> Timestamp {
        format!("2026-{text}:00Z").parse().unwrap()
    }

    fn no_rule() -> RetentionPolicy {
        RetentionPolicy::default()
    }

    fn daily(daily: usize) -> RetentionPolicy {
        RetentionPolicy { daily, ..no_rule() }
    }

    fn within_three_days() -> RetentionPolicy {
        RetentionPolicy {
            within: Some(Duration::from_secs(3 * 24 * 60 * 60)),
            ..no_rule()
        }
    }

    fn kept(policy: RetentionPolicy, records: &[Record], now: &str) -> Vec<usize> {
        let mut collector = Collector::new().unwrap();
        for record in records {
            collector.add(record).unwrap();
        }
        let all = collector.finish().unwrap().all;
        let reasons = reasons(&policy, &all, &candidates::oldest_first(&all), time(now));
        (0..records.len())
            .filter(|&at| !reasons[at].is_empty())
            .collect()
    }

    #[test]
    fn with_no_rule_everything_stays() {
        assert_eq!(
            kept(no_rule(), &series("01-01T01 01-01T02 01-01T03"), "12-01T00"),
            [0, 1, 2]
        );
    }

    #[test]
    fn a_period_keeps_its_first_and_its_first_complete_backup_whatever_comes_later() {
        let records = series("10-01T01 10-02T01! 10-02T02 10-02T03 10-05T01! 10-05T02! 10-05T03!");
        assert_eq!(kept(daily(2), &records, "10-06T00"), [1, 2, 3, 4, 6]);
    }

    #[test]
    fn weeks_start_on_monday_and_subsets_stay() {
        let records = series("01-01T00? 09-30T00 10-04T23 10-05T00 10-06T00 10-07T00");
        let weekly = RetentionPolicy {
            weekly: 2,
            ..no_rule()
        };
        assert_eq!(kept(weekly, &records, "10-08T00"), [0, 1, 3, 5]);
        let monthly = RetentionPolicy {
            monthly: 1,
            ..no_rule()
        };
        assert_eq!(kept(monthly, &records, "10-08T00"), [0, 2, 5]);
    }

    #[test]
    fn a_clock_that_jumps_ahead_does_not_empty_the_history() {
        let records = series("01-01T00 01-08T00 01-09T00 01-10T00 12-01T00");
        assert_eq!(
            kept(within_three_days(), &records, "12-01T01"),
            [1, 2, 3, 4]
        );
    }

    #[test]
    fn the_window_before_a_gap_stays_until_backups_span_a_window_after_it() {
        let before = "01-01T00 01-08T00 01-09T00 01-10T00";
        let records = series(&format!("{before} 11-01T00 11-02T00 11-03T23"));
        assert_eq!(
            kept(within_three_days(), &records, "12-31T00"),
            [1, 2, 3, 4, 5, 6]
        );
        let records = series(&format!("{before} 11-01T00 11-02T00 11-04T00"));
        assert_eq!(kept(within_three_days(), &records, "11-04T01"), [4, 5, 6]);
    }

    #[test]
    fn backups_that_are_further_apart_than_the_window_still_go() {
        let records = series("01-01T00 01-08T00 01-15T00 01-22T00");
        assert_eq!(kept(within_three_days(), &records, "01-22T01"), [2, 3]);
    }

    #[test]
    fn a_stores_own_backup_displaces_no_replica() {
        let mut records = series("10-01T01 10-01T02 10-01T03 10-01T04 10-01T05");
        for record in &mut records[..3] {
            record.received = Some(time("10-01T03"));
        }
        assert_eq!(kept(daily(1), &records, "10-02T00"), [0, 2, 3, 4]);
    }

    #[test]
    fn backups_from_the_future_displace_none() {
        let records = series("01-01T00 01-02T00 12-01T00 12-02T00 01-03T00");
        assert_eq!(kept(daily(2), &records, "01-03T01"), [1, 2, 3, 4]);
    }

    #[test]
    fn at_a_replica_the_earliest_received_holds_a_period() {
        let mut records = series("10-01T01 10-01T02 10-02T00");
        for (record, received) in records.iter_mut().zip(["10-09T00", "10-01T03", "10-02T01"]) {
            record.received = Some(time(received));
        }
        assert_eq!(kept(daily(2), &records, "10-10T00"), [1, 2]);
    }

    #[test]
    fn grouping_by_source_joins_nightly_names_but_not_streams() {
        let mut records = series("10-01T00 10-02T00 10-03T00");
        for record in &mut records {
            record.name = Name::parse(record.time.to_string().as_bytes()).unwrap();
            record.sequence = 1;
        }
        assert_eq!(kept(daily(1), &records, "10-04T00"), [0, 1, 2]);
        let by_source = RetentionPolicy {
            grouping: Grouping::BySource,
            ..daily(1)
        };
        assert_eq!(kept(by_source, &records, "10-04T00"), [2]);
        for stream in ["-", "-- pg_dump"] {
            records.iter_mut().for_each(|it| it.source = stream.into());
            assert_eq!(kept(by_source, &records, "10-04T00"), [0, 1, 2]);
        }
    }
}
