//! Splits the records of a series into histories, each of which is the backups that one store took.
//!
//! The records are gone through by rising number. Each is added to the end of the history that it
//! most likely continues, and starts a new one if nothing speaks for any. [`Evidence`] lists what
//! can speak for one.
//!
//! One thing is certain: the numbers in a history only ever rise. So records with
//! the same number are handled together, and no two of them join the same history.
//!
//! Throughout, a record is referred to by the index of its key.

use jiff::SignedDuration;

use super::key::OrderKey;

// These two bound the work for each record, so that a long series takes no quadratic time.

/// How many of the records after it a record's id is compared with.
const MOST_RECORDS_COMPARED: usize = 16;
/// How many histories a record may be matched with. They are those that started last.
const MOST_HISTORIES_COMPARED: usize = 32;

/// In a series with fewer records, it means nothing if no id follows another.
const FEWEST_RECORDS_TO_JUDGE_IDS: usize = 3;
/// The ids of a series show its histories if at least one record in this many has a successor.
const MOST_RECORDS_PER_SUCCESSOR: usize = 8;

/// The backups of a series that one store took.
pub(super) struct SeriesHistory {
    /// They are in the order of their numbers. There is always at least one.
    pub(super) records: Vec<usize>,
    /// The record of another history that this one's first follows by its id. That happens when a
    /// store is rolled back to an earlier state, and goes on from there.
    pub(super) branches_from: Option<usize>,
    /// Whether this store took any of them itself.
    has_own_backup: bool,
}

impl SeriesHistory {
    /// The record with the highest number.
    pub(super) fn last(&self) -> usize {
        self.records[self.records.len() - 1]
    }
}

/// The histories of a series, in the order of their first numbers. Each record that has a number is
/// in exactly one of them.
pub(super) fn split_into_histories(keys: &[OrderKey]) -> Vec<SeriesHistory> {
    let mut by_number: Vec<usize> = (0..keys.len()).collect();
    by_number.retain(|&record| keys[record].is_numbered());
    by_number.sort_by_key(|&record| keys[record]);

    let mut splitter = HistorySplitter {
        keys,
        ids: IdNeighbours::find(keys, &by_number),
        histories: Vec::new(),
    };
    for same_number in by_number.chunk_by(|&a, &b| keys[a].sequence == keys[b].sequence) {
        splitter.add(same_number);
    }
    splitter.histories
}

/// Which records follow which, going by their ids alone.
struct IdNeighbours {
    /// For each record, the first that follows it.
    successors: Vec<Option<usize>>,
    /// For each record, the last that it follows.
    predecessors: Vec<Option<usize>>,
    /// Whether the ids of this series mostly lie close together, so that a gap between two means
    /// something. They do not in a store with very many series, which all use one counter.
    show_histories: bool,
}

impl IdNeighbours {
    fn find(keys: &[OrderKey], by_number: &[usize]) -> IdNeighbours {
        let mut successors = vec![None; keys.len()];
        let mut predecessors = vec![None; keys.len()];
        for (position, &earlier) in by_number.iter().enumerate() {
            for &later in by_number[position + 1..].iter().take(MOST_RECORDS_COMPARED) {
                if keys[later].follows(&keys[earlier]) {
                    successors[earlier].get_or_insert(later);
                    predecessors[later] = Some(earlier);
                }
            }
        }
        let with_successor = successors.iter().flatten().count();
        let show_histories = by_number.len() < FEWEST_RECORDS_TO_JUDGE_IDS
            || with_successor * MOST_RECORDS_PER_SUCCESSOR >= by_number.len();
        IdNeighbours {
            successors,
            predecessors,
            show_histories,
        }
    }
}

/// Why a record seems to continue a history. The strongest reason comes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    /// Its id is the very next after that of the history's last record.
    NextId,
    /// Its id is a few steps after that one.
    CloseId,
    /// This store took it, and also some of the history.
    BothTakenHere,
    /// It and the history's last record are replicas, and its time is no earlier than that one's.
    NotEarlier,
    /// Both are replicas, and its time is earlier. But it has the very next number, in a series
    /// whose ids show nothing, so the clock has probably jumped.
    NextNumber,
}

/// How well a record continues a history. Less is better, and each field only breaks the ties of
/// those before it.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct MatchRank {
    evidence: Evidence,
    /// Whether the record's time is earlier than that of the history's last.
    time_goes_back: bool,
    /// How many steps their ids are apart, if the evidence is `CloseId`. Otherwise it is 0.
    id_steps: u16,
    /// How far their times are apart, in either direction.
    time_gap: SignedDuration,
}

/// A history that a record could continue. The best one sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct PossibleMatch {
    rank: MatchRank,
    /// The record's position among those with its number.
    position: usize,
    /// The history's index.
    history: usize,
}

/// The histories, as far as the records have been gone through.
struct HistorySplitter<'a> {
    keys: &'a [OrderKey],
    ids: IdNeighbours,
    histories: Vec<SeriesHistory>,
}

impl HistorySplitter<'_> {
    /// Adds all the records that have the next number.
    fn add(&mut self, same_number: &[usize]) {
        let choices = self.choose_histories(same_number);
        for (&record, choice) in same_number.iter().zip(choices) {
            match choice {
                Some(history) => self.continue_history(history, record),
                None => self.start_history(record),
            }
        }
    }

    /// For each of the records, the history that it continues, if any. The best matches are made
    /// first, and each history goes to only one record.
    fn choose_histories(&self, same_number: &[usize]) -> Vec<Option<usize>> {
        let mut matches = self.possible_matches(same_number);
        matches.sort();

        let mut choices = vec![None; same_number.len()];
        let mut taken = Vec::new();
        for possible in matches {
            if choices[possible.position].is_none() && !taken.contains(&possible.history) {
                choices[possible.position] = Some(possible.history);
                taken.push(possible.history);
            }
        }
        choices
    }

    fn possible_matches(&self, same_number: &[usize]) -> Vec<PossibleMatch> {
        let first_compared = self.histories.len().saturating_sub(MOST_HISTORIES_COMPARED);
        let mut matches = Vec::new();
        for (position, &record) in same_number.iter().enumerate() {
            for history in first_compared..self.histories.len() {
                if let Some(rank) = self.rank(&self.keys[record], &self.histories[history]) {
                    matches.push(PossibleMatch {
                        rank,
                        position,
                        history,
                    });
                }
            }
        }
        matches
    }

    /// How well the record with this key continues `history`, or `None` if it cannot.
    fn rank(&self, key: &OrderKey, history: &SeriesHistory) -> Option<MatchRank> {
        let evidence = self.evidence(key, history)?;
        let last = &self.keys[history.last()];
        let id_steps = match evidence {
            Evidence::CloseId => key.id_steps_after(last),
            _ => 0,
        };
        Some(MatchRank {
            evidence,
            time_goes_back: key.time < last.time,
            id_steps,
            time_gap: key.time.duration_since(last.time).abs(),
        })
    }

    /// The strongest reason to think that the record with this key continues `history`.
    fn evidence(&self, key: &OrderKey, history: &SeriesHistory) -> Option<Evidence> {
        let last = &self.keys[history.last()];
        if key.follows(last) {
            if key.id_steps_after(last) == 1 {
                return Some(Evidence::NextId);
            }
            return Some(Evidence::CloseId);
        }

        // Without the ids, this store still knows its own backups from those of other stores.
        if !key.is_replica {
            if history.has_own_backup {
                return Some(Evidence::BothTakenHere);
            }
            return None;
        }
        if !last.is_replica {
            return None;
        }

        // Both are replicas, so only their times and their numbers are left to go by.
        if key.time >= last.time {
            if self.has_older_successor(history.last(), key) {
                return None;
            }
            return Some(Evidence::NotEarlier);
        }
        if key.is_next_number_after(last) && !self.ids.show_histories {
            return Some(Evidence::NextNumber);
        }
        None
    }

    /// Whether the ids show that `record` is followed by a backup which is older than `key`. Then
    /// `key` must not come between those two, although its number would fit there.
    fn has_older_successor(&self, record: usize, key: &OrderKey) -> bool {
        let Some(successor) = self.ids.successors[record] else {
            return false;
        };
        self.ids.show_histories && self.keys[successor].time < key.time
    }

    fn continue_history(&mut self, history: usize, record: usize) {
        let history = &mut self.histories[history];
        history.records.push(record);
        history.has_own_backup |= !self.keys[record].is_replica;
    }

    fn start_history(&mut self, record: usize) {
        // Where the ids show nothing, two that happen to be close prove no branch.
        let branches_from = if self.ids.show_histories {
            self.ids.predecessors[record]
        } else {
            None
        };
        self.histories.push(SeriesHistory {
            records: vec![record],
            branches_from,
            has_own_backup: !self.keys[record].is_replica,
        });
    }
}
