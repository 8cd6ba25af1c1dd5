//! The one order of a series' backups. `docs/store.md` describes it.
//!
//! A store numbers the backups that it takes, and a replica keeps its number. A series can so hold
//! several histories, each with its own count, as when a store is made anew and then gets its old
//! copy back. Within a history the numbers decide, whatever the clock did. Between histories only
//! the clock can. No record names the store that took it, so the histories are worked out here,
//! from the records alone.

use std::collections::HashSet;

use hbackup_proto_core::{BackupId, Record};
use jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

/// What `Locks::next_suffix` adds to the suffix of one id to get the next.
const STEP: u16 = 0x9e37;
/// Multiplying by this turns a suffix into a count of steps.
const UNSTEP: u16 = 0x7787;
const _: () = assert!(STEP.wrapping_mul(UNSTEP) == 1);

/// Ids that are at most this many steps apart were drawn by one store. Those of two stores are so
/// close once in a thousand times.
const NEAR: u16 = 64;
/// How many records, and how many histories, one record is compared with.
const REACH: usize = 32;

/// What the order depends on in one record.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub sequence: u64,
    pub time: Timestamp,
    /// How many ids its store had drawn, from a random start.
    turn: u16,
    pub is_replica: bool,
}

impl Place {
    pub fn of(record: &Record) -> Place {
        let id = record.id.as_str();
        let suffix = u16::from_str_radix(&id[id.len() - 4..], 16).unwrap_or_default();
        Place {
            sequence: record.sequence,
            time: record.time,
            turn: suffix.wrapping_mul(UNSTEP),
            is_replica: record.received.is_some(),
        }
    }

    /// An adopted tree has no number, belongs to no history, and comes first.
    pub fn is_numbered(&self) -> bool {
        self.sequence > 0
    }

    fn steps_from(&self, earlier: &Place) -> u16 {
        self.turn.wrapping_sub(earlier.turn)
    }

    /// Whether the ids show that one store took `earlier`, and soon afterwards this.
    pub fn follows(&self, earlier: &Place) -> bool {
        self.sequence > earlier.sequence && (1..=NEAR).contains(&self.steps_from(earlier))
    }

    pub fn is_next_number_after(&self, earlier: &Place) -> bool {
        self.sequence.checked_sub(1) == Some(earlier.sequence)
    }

    /// The id, for a backup at `time`, that comes `steps` after this one's.
    pub fn id_after(&self, steps: u16, time: Timestamp) -> BackupId {
        BackupId::with_suffix(time, self.turn.wrapping_add(steps).wrapping_mul(STEP))
    }
}

/// Why a record seems to continue a history, the best reason first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Evidence {
    NextId,
    NearId,
    BothTakenHere,
    /// Its number is higher and its time no earlier.
    Later,
    /// Its time is earlier, in a series whose ids show nothing.
    NextNumber,
}

/// How well a record continues a history. Less is better.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Fit {
    evidence: Evidence,
    goes_back: bool,
    steps: u16,
    distance: SignedDuration,
}

/// Records are named by their index in the places that were given.
struct History {
    members: Vec<usize>,
    has_own: bool,
    /// The record of another history that its first follows, as after a store was rolled back.
    stem: Option<usize>,
}

impl History {
    fn last(&self) -> usize {
        self.members[self.members.len() - 1]
    }
}

/// Deals a series' records out into histories, by rising number.
struct Dealer<'a> {
    places: &'a [Place],
    /// For each record, one that its id shows to follow it.
    followers: Vec<Option<usize>>,
    /// For each record, the last that it is such a follower of.
    leaders: Vec<Option<usize>>,
    /// They do not in a store with so many series that the ids of each lie far apart.
    ids_show_histories: bool,
    histories: Vec<History>,
}

impl<'a> Dealer<'a> {
    fn deal(places: &'a [Place]) -> Vec<History> {
        let mut numbered: Vec<usize> = (0..places.len()).collect();
        numbered.retain(|&index| places[index].is_numbered());
        numbered.sort_by_key(|&index| places[index]);
        let mut dealer = Dealer::new(places, &numbered);
        for rivals in numbered.chunk_by(|&a, &b| places[a].sequence == places[b].sequence) {
            dealer.deal_rivals(rivals);
        }
        dealer.histories
    }

    fn new(places: &'a [Place], numbered: &[usize]) -> Dealer<'a> {
        let mut followers = vec![None; places.len()];
        let mut leaders = vec![None; places.len()];
        for (at, &index) in numbered.iter().enumerate() {
            for &later in numbered[at + 1..].iter().take(REACH / 2) {
                if places[later].follows(&places[index]) {
                    followers[index].get_or_insert(later);
                    leaders[later] = Some(index);
                }
            }
        }
        let followed = followers.iter().flatten().count();
        let ids_show_histories = numbered.len() < 3 || followed * 8 >= numbered.len();
        Dealer {
            places,
            followers,
            leaders,
            ids_show_histories,
            histories: Vec::new(),
        }
    }

    /// Records with one number are of different histories. The best fits are taken first, and a
    /// record that is left over starts a history.
    fn deal_rivals(&mut self, rivals: &[usize]) {
        let mut fits = Vec::new();
        for (rival, &index) in rivals.iter().enumerate() {
            for (number, history) in self.histories.iter().enumerate().rev().take(REACH) {
                if let Some(fit) = self.fit(&self.places[index], history) {
                    fits.push((fit, rival, number));
                }
            }
        }
        fits.sort();
        let mut chosen = vec![None; rivals.len()];
        let mut taken = Vec::new();
        for (_, rival, number) in fits {
            if chosen[rival].is_none() && !taken.contains(&number) {
                chosen[rival] = Some(number);
                taken.push(number);
            }
        }
        for (&index, number) in rivals.iter().zip(chosen) {
            let is_own = !self.places[index].is_replica;
            match number {
                Some(number) => {
                    self.histories[number].members.push(index);
                    self.histories[number].has_own |= is_own;
                }
                None => {
                    let stem = self.leaders[index].filter(|_| self.ids_show_histories);
                    self.histories.push(History {
                        members: vec![index],
                        has_own: is_own,
                        stem,
                    });
                }
            }
        }
    }

    fn fit(&self, place: &Place, history: &History) -> Option<Fit> {
        let evidence = self.evidence(place, history)?;
        let last = &self.places[history.last()];
        Some(Fit {
            evidence,
            goes_back: place.time < last.time,
            steps: if evidence == Evidence::NearId {
                place.steps_from(last)
            } else {
                0
            },
            distance: place.time.duration_since(last.time).abs(),
        })
    }

    fn evidence(&self, place: &Place, history: &History) -> Option<Evidence> {
        let last = &self.places[history.last()];
        if place.follows(last) {
            let is_next = place.steps_from(last) == 1;
            return Some(if is_next {
                Evidence::NextId
            } else {
                Evidence::NearId
            });
        }
        if !place.is_replica {
            return history.has_own.then_some(Evidence::BothTakenHere);
        }
        if !last.is_replica {
            return None;
        }
        if place.time < last.time {
            let is_next = place.is_next_number_after(last) && !self.ids_show_histories;
            return is_next.then_some(Evidence::NextNumber);
        }
        // It must not come between a record and an older one that is known to follow that.
        let follower = self.followers[history.last()].map(|index| &self.places[index]);
        let intrudes = follower.is_some_and(|follower| follower.time < place.time);
        (!intrudes || !self.ids_show_histories).then_some(Evidence::Later)
    }
}

/// The order of one series. Records are named by their index in the places that were given.
#[doc(hidden)]
pub struct Order<'a> {
    places: &'a [Place],
    histories: Vec<History>,
    oldest_first: Vec<usize>,
}

impl<'a> Order<'a> {
    pub fn of(places: &'a [Place]) -> Order<'a> {
        let histories = Dealer::deal(places);
        // A record counts as no older than those before it in its history.
        let mut times = vec![None; places.len()];
        for history in &histories {
            let mut latest = history.stem.and_then(|stem| times[stem]);
            for &index in &history.members {
                latest = latest.max(Some(places[index].time));
                times[index] = latest;
            }
        }
        let mut oldest_first: Vec<usize> = (0..places.len()).collect();
        oldest_first.sort_by_key(|&index| (times[index], places[index]));
        Order {
            places,
            histories,
            oldest_first,
        }
    }

    pub fn oldest_first(&self) -> &[usize] {
        &self.oldest_first
    }

    /// The members of each history, oldest first.
    pub fn histories(&self) -> impl ExactSizeIterator<Item = &[usize]> {
        self.histories.iter().map(|history| &history.members[..])
    }

    /// The records that must stay beside those that `stays` accepts, or the rest would be read in
    /// another order, or two histories as one. Usually there are none.
    pub fn witnesses(&self, stays: impl Fn(usize) -> bool) -> Vec<usize> {
        if self.holds_for(&stays) {
            return Vec::new();
        }
        let ends: HashSet<u64> = self
            .histories
            .iter()
            .map(|history| self.places[history.last()].sequence)
            .collect();
        let mut witnesses = Vec::new();
        for members in self.histories() {
            witnesses.push(members[0]);
            for pair in members.windows(2) {
                let earlier = &self.places[pair[0]];
                let later = &self.places[pair[1]];
                if later.time < earlier.time {
                    witnesses.extend(pair);
                } else if ends.contains(&later.sequence) {
                    witnesses.push(pair[1]);
                }
            }
        }
        witnesses.retain(|&index| !stays(index));
        witnesses
    }

    /// Whether the records that `stays` accepts would by themselves have this order, and end as
    /// many histories.
    fn holds_for(&self, stays: &impl Fn(usize) -> bool) -> bool {
        let staying = self.oldest_first.iter().filter(|&&index| stays(index));
        let places: Vec<Place> = staying.map(|&index| self.places[index]).collect();
        let after = Order::of(&places);
        after.oldest_first.is_sorted() && after.histories.len() >= self.histories.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `a3@5` is the third backup of the store `a`, taken at the time 5. Those of `here` are no
    /// replicas. Each store draws `stride` ids for one of this series.
    fn place(name: &str, here: char, stride: u16) -> Place {
        let store = name.chars().next().unwrap();
        let (sequence, time) = name[1..].split_once('@').unwrap();
        let sequence: u16 = sequence.parse().unwrap();
        Place {
            sequence: sequence.into(),
            time: Timestamp::from_second(time.parse().unwrap()).unwrap(),
            turn: (store as u16)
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
            let places: Vec<Place> = names.iter().map(|name| place(name, here, stride)).collect();
            let order = Order::of(&places);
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
    fn a_branch_comes_after_its_stem_whatever_the_clock_did() {
        let places = ["a1@10", "a2@11", "a2@5"].map(|name| place(name, 'z', 1));
        assert_eq!(Order::of(&places).oldest_first(), [0, 2, 1]);
    }

    #[test]
    fn an_adopted_tree_comes_first() {
        assert_order("a0@99 a1@1 b1@2", 1);
    }

    #[test]
    fn a_witness_keeps_two_histories_from_passing_for_one() {
        let places = ["a1@1", "b1@2", "b2@3", "b3@4"].map(|name| place(name, 'z', 1));
        let order = Order::of(&places);
        assert_eq!(order.witnesses(|index| [0, 3].contains(&index)), [1]);
        assert!(order.witnesses(|index| index != 2).is_empty());
    }
}
