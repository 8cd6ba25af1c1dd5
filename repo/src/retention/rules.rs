//! The rules of retention. They are a pure function of the records and the clock.
//!
//! A rule only ever adds a reason to keep a backup. They are all written so that a wrong clock, or
//! a flood of junk from a stolen password, cannot push the sound backups out.
//!
//! Throughout, a backup is an index into the candidates, and a list of backups is oldest first.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use hbackup_proto_core::State;
use jiff::Timestamp;

use super::candidates::{BackupOrigin, Candidate, CandidateSeries, Candidates};
use super::period::{Period, PeriodLength};
use super::policy::{Grouping, RetentionPolicy};
use super::reasons::{KeepReason, KeepReasons};

/// Returns the reasons to keep each of the candidates. `oldest_first` has all their indices.
pub(super) fn reasons_to_keep(
    policy: &RetentionPolicy,
    candidates: &Candidates,
    oldest_first: &[usize],
    now: Timestamp,
) -> Vec<KeepReasons> {
    let all = &candidates.all;
    if policy.is_empty() {
        let mut reasons = KeepReasons::default();
        reasons.add(KeepReason::NoRule);
        return vec![reasons; all.len()];
    }
    let mut rules = RetentionRules {
        policy,
        all,
        now,
        reasons: vec![KeepReasons::default(); all.len()],
    };

    // The sort is stable, so each group stays oldest first.
    let group_of = |index: &usize| RetentionGroup::of(&all[*index], policy.grouping);
    let mut by_group = oldest_first.to_vec();
    by_group.sort_by_key(group_of);
    for group in by_group.chunk_by(|a, b| group_of(a) == group_of(b)) {
        rules.keep_in_group(group);
    }
    // These come last, since the backups that must show the order depend on which others stay.
    for series in candidates.series() {
        rules.keep_in_series(&series);
    }
    rules.reasons
}

/// What the backups that the rules count together have in common.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
enum RetentionGroup {
    Series(u32),
    Source(u32),
}

impl RetentionGroup {
    /// Only the backup of a path can be grouped by its source. Adopted trees and streams have no
    /// path, and a synced folder has one on each machine. In particular, two databases that one
    /// program dumps must not be taken for one.
    fn of(backup: &Candidate, grouping: Grouping) -> RetentionGroup {
        let has_path = matches!(
            backup.origin,
            BackupOrigin::NamingPath | BackupOrigin::OtherPath
        );
        if grouping == Grouping::BySource && has_path {
            RetentionGroup::Source(backup.source)
        } else {
            RetentionGroup::Series(backup.series)
        }
    }
}

/// A policy as it is being applied.
struct RetentionRules<'a> {
    policy: &'a RetentionPolicy,
    all: &'a [Candidate],
    now: Timestamp,
    /// The reasons that have been found so far, for each of `all`.
    reasons: Vec<KeepReasons>,
}

/// The rules for a group.
impl RetentionRules<'_> {
    fn keep_in_group(&mut self, group: &[usize]) {
        self.keep_newest(group, KeepReason::Newest);
        self.keep_last_syncs(group);
        self.keep_subsets(group);
        self.keep_new_names(group);
        let policy = self.policy;
        if let Some(length) = policy.within {
            self.keep_within(group, length);
        }
        self.keep_periods(group, PeriodLength::Day, policy.daily, KeepReason::Daily);
        self.keep_periods(group, PeriodLength::Week, policy.weekly, KeepReason::Weekly);
        self.keep_periods(
            group,
            PeriodLength::Month,
            policy.monthly,
            KeepReason::Monthly,
        );
        self.keep_periods(group, PeriodLength::Year, policy.yearly, KeepReason::Yearly);
    }

    /// Keeps the last of `backups` for `reason`, and also the last complete one.
    fn keep_newest(&mut self, backups: &[usize], reason: KeepReason) {
        let Some(&newest) = backups.last() else {
            return;
        };
        // To the newest backup of all, a narrower reason of the same kind would add nothing.
        if !self.reasons[newest].has(KeepReason::Newest) {
            self.keep(newest, reason);
        }
        if let Some(&complete) = backups.iter().rfind(|&&index| self.is_complete(index))
            && complete != newest
        {
            self.keep(complete, KeepReason::NewestComplete);
        }
    }

    /// Keeps the last state that each synced folder has sent. By that, the folder can tell a state
    /// that was pruned from one that was forgotten or rolled back.
    fn keep_last_syncs(&mut self, group: &[usize]) {
        let mut folders = HashSet::new();
        for &index in group.iter().rev() {
            let backup = &self.all[index];
            if backup.origin == BackupOrigin::Sync && folders.insert(backup.source) {
                self.keep(index, KeepReason::LastSync);
            }
        }
    }

    fn keep_subsets(&mut self, group: &[usize]) {
        for &index in group {
            if self.is_subset(index) {
                self.keep(index, KeepReason::Subset);
            }
        }
    }

    /// Keeps the only backup of a NAME that may be used again.
    ///
    /// This matters where backups are grouped by source. If some NAME of that source has been used
    /// more than once, another NAME's only backup may be the first of many. If it went each night,
    /// that NAME would never come to have several. A NAME with a digit is taken for one night's.
    fn keep_new_names(&mut self, group: &[usize]) {
        let reuses_names = group
            .iter()
            .any(|&index| self.all[index].order_key.sequence > 1);
        if !reuses_names {
            return;
        }
        for &index in group {
            if self.is_alone_in_series(index) && !self.all[index].has_numbered_name {
                self.keep(index, KeepReason::Newest);
            }
        }
    }

    /// Keeps the backups of the last `length` of time, and those of as long before a recent gap.
    fn keep_within(&mut self, group: &[usize], length: Duration) {
        // The time is counted back from the second-newest backup. So neither a clock that jumps
        // ahead, nor one backup after a long pause, makes all the others too old.
        let second_newest = group[group.len().saturating_sub(2)];
        let since = earlier_by(self.time(second_newest).min(self.now), length);
        let gap_starts = self.starts_of_recent_gaps(group, length);
        for &index in group {
            let time = self.time(index);
            let next_gap = gap_starts.get(gap_starts.partition_point(|&start| start < time));
            if time >= since {
                self.keep(index, KeepReason::Within);
            } else if next_gap.is_some_and(|&start| time >= earlier_by(start, length)) {
                self.keep(index, KeepReason::BeforeGap);
            }
        }
    }

    /// When each pause of more than `length` began, earliest first. A pause is left out once the
    /// backups after it span `length`.
    fn starts_of_recent_gaps(&self, group: &[usize], length: Duration) -> Vec<Timestamp> {
        // The time after a gap counts only as far as backups show it. Otherwise a second jump of
        // the clock would end the protection.
        let newest = group[group.len() - 1];
        let recent_after = earlier_by(self.time(newest).min(self.now), length);
        let mut starts = Vec::new();
        for neighbours in group.windows(2) {
            let start = self.time(neighbours[0]);
            let end = self.time(neighbours[1]);
            if start < earlier_by(end, length) && end > recent_after {
                starts.push(start);
            }
        }
        starts.sort();
        starts
    }

    /// Keeps the backups that stand for each of the last `count` periods that have any. Periods in
    /// the future are kept too, and use up none of the count.
    fn keep_periods(
        &mut self,
        group: &[usize],
        length: PeriodLength,
        count: usize,
        reason: KeepReason,
    ) {
        if count == 0 {
            return;
        }
        let mut by_period: BTreeMap<Period, Vec<usize>> = BTreeMap::new();
        for &index in group {
            let period = length.period_at(self.time(index));
            by_period.entry(period).or_default().push(index);
        }
        let present = length.period_at(self.now);
        let in_future = by_period.keys().filter(|&&period| period > present).count();
        let latest_first = by_period.into_values().rev();
        for mut backups in latest_first.take(count.saturating_add(in_future)) {
            // This puts the store's own backups first, in their order, and then the replicas as
            // they arrived. The two count apart, so that neither displaces the other.
            backups.sort_by_key(|&index| self.all[index].received);
            let own_count = backups.partition_point(|&index| self.all[index].received.is_none());
            let (own, replicas) = backups.split_at(own_count);
            self.keep_first(own, reason);
            self.keep_first(replicas, reason);
        }
    }

    /// Keeps the first of `backups`, and the first complete one, so that no later flood displaces
    /// either. A subset stays anyway, and cannot stand for a period.
    fn keep_first(&mut self, backups: &[usize], reason: KeepReason) {
        if let Some(&first) = backups.iter().find(|&&index| !self.is_subset(index)) {
            self.keep(first, reason);
        }
        if let Some(&complete) = backups.iter().find(|&&index| self.is_complete(index)) {
            self.keep(complete, reason);
        }
    }
}

/// The rules that hold for a series, however its backups are grouped.
impl RetentionRules<'_> {
    fn keep_in_series(&mut self, series: &CandidateSeries) {
        let start = series.start;
        let order = series.order();
        let backups = indices_from(start, order.oldest_first());
        // A NAME that was used only once is left to its group. The sequence number still shows that
        // a NAME was used again when only its newest backup is left.
        if backups.len() == 1 && self.all[start].order_key.sequence <= 1 {
            return;
        }
        self.keep_newest(&backups, KeepReason::Newest);
        for history in order.histories() {
            self.keep_newest(&indices_from(start, history), KeepReason::NewestOfHistory);
        }
        self.keep_newest_of_each_path(backups);
        let stays = |member: usize| !self.reasons[start + member].is_empty();
        for member in order.needed_to_keep_order(stays) {
            self.keep(start + member, KeepReason::ShowsOrder);
        }
    }

    /// Two paths that end alike get the same NAME, perhaps without their owner noticing. The
    /// backups of one must not displace all those of the other.
    fn keep_newest_of_each_path(&mut self, mut series: Vec<usize>) {
        let all = self.all;
        series.retain(|&index| all[index].origin == BackupOrigin::NamingPath);
        series.sort_by_key(|&index| all[index].source);
        for of_one_path in series.chunk_by(|&a, &b| all[a].source == all[b].source) {
            self.keep_newest(of_one_path, KeepReason::NewestOfSource);
        }
    }
}

/// Single backups.
impl RetentionRules<'_> {
    fn keep(&mut self, index: usize, reason: KeepReason) {
        self.reasons[index].add(reason);
    }

    fn time(&self, index: usize) -> Timestamp {
        self.all[index].order_key.time
    }

    fn is_complete(&self, index: usize) -> bool {
        self.all[index].state == State::Complete
    }

    fn is_subset(&self, index: usize) -> bool {
        self.all[index].state == State::Subset
    }

    /// The backups of a series are together, so only the two neighbours need a look.
    fn is_alone_in_series(&self, index: usize) -> bool {
        let is_same_series = |other: &Candidate| other.series == self.all[index].series;
        let before = self.all[..index].last();
        let after = self.all.get(index + 1);
        !before.is_some_and(is_same_series) && !after.is_some_and(is_same_series)
    }
}

/// Turns the `members` of a series that begins at `start` into indices among all the candidates.
fn indices_from(start: usize, members: &[usize]) -> Vec<usize> {
    members.iter().map(|member| start + member).collect()
}

fn earlier_by(time: Timestamp, length: Duration) -> Timestamp {
    time.checked_sub(length).unwrap_or(Timestamp::MIN)
}

#[cfg(test)]
mod tests {
    use hbackup_proto_core::{BackupId, Label, Name, Record, RelPath, Sha256};

    use super::super::candidates::CandidateCollector;
    use super::*;

    /// `10-05T03` is 03:00 on 5 October 2026; a `!` makes it incomplete, and a `?` a subset.
    fn series(times: &str) -> Vec<Record> {
        let numbered = times.split(' ').zip(1..);
        numbered
            .map(|(text, sequence)| record(text, sequence))
            .collect()
    }

    fn record(text: &str, sequence: u64) -> Record {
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

    /// The indices of the records that stay.
    fn kept(policy: RetentionPolicy, records: &[Record], now: &str) -> Vec<usize> {
        let mut collector = CandidateCollector::default();
        for record in records {
            collector.add(record).unwrap();
        }
        let candidates = collector.finish().unwrap();
        let reasons = reasons_to_keep(&policy, &candidates, &candidates.oldest_first(), time(now));
        (0..records.len())
            .filter(|&index| !reasons[index].is_empty())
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
            for record in &mut records {
                record.source = stream.into();
            }
            assert_eq!(kept(by_source, &records, "10-04T00"), [0, 1, 2]);
        }
    }
}
