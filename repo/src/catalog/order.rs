//! The one order of a series' backups. It decides which backup a NAME stands for, and which one
//! prune must keep as the newest. `docs/store.md` gives its rules for users.
//!
//! # Why neither the times nor the numbers will do
//!
//! A clock can jump, so a store gives each backup a number, one more than the highest in its
//! series. For the backups that one store took, which are called a *history*, the numbers are the
//! order.
//!
//! But a replica keeps its number, so a series can hold several histories, each with its own count.
//! Say that a store `a` is lost. It is made anew as `b`, takes two backups, and then gets the old
//! ones back from a copy:
//!
//! ```text
//!             Mon  Tue  Wed  Thu  Fri
//! history a:   1    2    3
//! history b:                  1    2
//! ```
//!
//! By the numbers, Wednesday's backup would pass for the newest. Between histories, only the clock
//! can decide.
//!
//! # The order
//!
//! 1. The records are split into histories. No record names the store that took it, so this is
//!    worked out from the records alone. `history` does that, mostly by a trace that each store
//!    leaves in its ids, which `key` explains.
//! 2. Each record gets a *corrected time*, which is the latest time in its history up to and
//!    including itself. So within a history, the corrected times never go back.
//! 3. The records are sorted by their corrected times, and where those are equal, by their numbers.
//!
//! Here the clock of `a` was set back before its third backup. The order is a1, b1, a2, a3, b2:
//!
//! ```text
//! record:          a1  a2  a3    b1  b2
//! time:            10  20   5    15  30
//! corrected time:  10  20  20    15  30
//! ```
//!
//! An adopted tree has no number. It belongs to no history, and comes before all the others.
//!
//! # Removing backups
//!
//! Since the histories are inferred, the removal of some records can change how the rest are read.
//! So prune asks [`SeriesOrder::needed_to_keep_order`] which ones it must keep for that reason
//! alone.

mod history;
mod key;

use std::collections::HashSet;

use jiff::Timestamp;

use self::history::{SeriesHistory, split_into_histories};
pub use self::key::OrderKey;

/// The order of one series. It refers to each record by the index of its key, among the keys that
/// it was given.
#[doc(hidden)]
pub struct SeriesOrder<'a> {
    keys: &'a [OrderKey],
    histories: Vec<SeriesHistory>,
    oldest_first: Vec<usize>,
}

impl<'a> SeriesOrder<'a> {
    /// Works out the order from the keys of all the series' records, which may come in any order.
    pub fn of(keys: &'a [OrderKey]) -> SeriesOrder<'a> {
        let histories = split_into_histories(keys);
        let times = corrected_times(keys, &histories);
        let mut oldest_first: Vec<usize> = (0..keys.len()).collect();
        oldest_first.sort_by_key(|&record| (times[record], keys[record]));
        SeriesOrder {
            keys,
            histories,
            oldest_first,
        }
    }

    /// All the records, with the newest last.
    pub fn oldest_first(&self) -> &[usize] {
        &self.oldest_first
    }

    /// The records of each history, oldest first. No history is empty.
    pub fn histories(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.histories.iter().map(|history| &history.records[..])
    }

    /// The records that must stay as well, if all but those that `stays` accepts are to be removed.
    /// Without them, the rest would be read in another order, or two histories would be read as
    /// one.
    ///
    /// Usually there are none. The result may name a record twice.
    pub fn needed_to_keep_order(&self, stays: impl Fn(usize) -> bool) -> Vec<usize> {
        if self.is_unchanged_with_only(&stays) {
            return Vec::new();
        }
        let mut needed = self.records_that_show_histories();
        needed.retain(|&record| !stays(record));
        needed
    }

    /// Whether the records that `stays` accepts would have the same order by themselves, and form
    /// at least as many histories.
    fn is_unchanged_with_only(&self, stays: &impl Fn(usize) -> bool) -> bool {
        let mut remaining = Vec::new();
        for &record in &self.oldest_first {
            if stays(record) {
                remaining.push(self.keys[record]);
            }
        }
        // The keys are given oldest first, so the order is the same if it counts up from 0.
        let after = SeriesOrder::of(&remaining);
        after.oldest_first.is_sorted() && after.histories.len() >= self.histories.len()
    }

    /// The records from which the histories and the jumps of their clocks can be seen:
    ///
    /// - the first of each history;
    /// - the two on either side of each place where a history's time goes back;
    /// - each that has the number with which some history ends. Two records with one number prove
    ///   that there are two histories, so the longer cannot pass for the rest of the shorter.
    fn records_that_show_histories(&self) -> Vec<usize> {
        let last_numbers: HashSet<u64> = self
            .histories
            .iter()
            .map(|history| self.keys[history.last()].sequence)
            .collect();
        let mut records = Vec::new();
        for history in self.histories() {
            records.push(history[0]);
            for &[earlier, later] in history.array_windows() {
                if self.keys[later].time < self.keys[earlier].time {
                    records.push(earlier);
                    records.push(later);
                } else if last_numbers.contains(&self.keys[later].sequence) {
                    records.push(later);
                }
            }
        }
        records
    }
}

/// For each record, the latest time in its history up to and including itself. An adopted tree gets
/// `None`, which sorts first.
fn corrected_times(keys: &[OrderKey], histories: &[SeriesHistory]) -> Vec<Option<Timestamp>> {
    let mut times = vec![None; keys.len()];
    for history in histories {
        // A branch comes after the record that it branches from. That record's history started
        // with a lower number, and so has had its turn in this loop.
        let mut latest = history.branches_from.and_then(|record| times[record]);
        for &record in &history.records {
            latest = latest.max(Some(keys[record].time));
            times[record] = latest;
        }
    }
    times
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The key for a name such as `a3@5`, which is the third backup of the store `a`, taken at the
    /// time 5. All but those of the store `here` are replicas. A store makes `stride` ids for each
    /// one that goes to this series.
    fn key(name: &str, here: char, stride: u16) -> OrderKey {
        let store = name.chars().next().unwrap();
        let (sequence, time) = name[1..].split_once('@').unwrap();
        let sequence: u16 = sequence.parse().unwrap();
        OrderKey {
            sequence: sequence.into(),
            time: Timestamp::from_second(time.parse().unwrap()).unwrap(),
            id_counter: (store as u16)
                .wrapping_mul(20_000)
                .wrapping_add(sequence * stride),
            is_replica: store != here,
        }
    }

    /// Fails unless the records have this order in any store, and however they are handed over.
    #[track_caller]
    fn assert_order(expected: &str, stride: u16) {
        for here in ['a', 'b', 'z'] {
            let mut names: Vec<&str> = expected.split(' ').collect();
            fastrand::Rng::with_seed(here.into()).shuffle(&mut names);
            let keys: Vec<OrderKey> = names.iter().map(|name| key(name, here, stride)).collect();
            let order = SeriesOrder::of(&keys);
            let found: Vec<&str> = order
                .oldest_first()
                .iter()
                .map(|&index| names[index])
                .collect();
            assert_eq!(found.join(" "), expected, "in the store {here}");
        }
    }

    #[test]
    fn one_history_goes_by_number_whatever_the_clock_did() {
        for stride in [1, 7, 500] {
            assert_order("a1@10 a2@11 a3@5 a4@6", stride);
            assert_order("a1@10 a2@999 a3@11", stride);
        }
        assert_order("a1@10 a5@5", 1);
    }

    #[test]
    fn separate_histories_go_by_time() {
        for stride in [1, 7, 500] {
            assert_order("a1@1 a2@2 a3@3 b1@4 b2@5", stride);
            assert_order("a1@1 b1@2 a2@3 b2@4 a3@5", stride);
            assert_order("a30@1 a31@2 b1@4 b2@5", stride);
            assert_order("a3@3 b2@5", stride);
        }
        assert_order("a1@1 a3@3 b2@5", 1);
        assert_order("a3@3 b1@4 b2@5", 1);
    }

    #[test]
    fn each_history_may_have_its_own_jump() {
        assert_order("a1@10 a2@11 a3@5 b1@20 b2@21 b3@1", 1);
        assert_order("a1@10 a3@5 b2@20", 1);
    }

    #[test]
    fn a_branch_comes_after_its_starting_point_whatever_the_clock_did() {
        let keys = ["a1@10", "a2@11", "a2@5"].map(|name| key(name, 'z', 1));
        assert_eq!(SeriesOrder::of(&keys).oldest_first(), [0, 2, 1]);
    }

    #[test]
    fn an_adopted_tree_comes_first() {
        assert_order("a0@99 a1@1 b1@2", 1);
    }

    #[test]
    fn a_record_is_kept_so_that_two_histories_do_not_pass_for_one() {
        let keys = ["a1@1", "b1@2", "b2@3", "b3@4"].map(|name| key(name, 'z', 1));
        let order = SeriesOrder::of(&keys);
        assert_eq!(
            order.needed_to_keep_order(|index| [0, 3].contains(&index)),
            [1]
        );
        assert!(order.needed_to_keep_order(|index| index != 2).is_empty());
    }
}
