//! Random sequences of backups, junk, clock jumps, replications, rebuilds and prunes on two stores,
//! against `rules`.

use std::collections::{BTreeMap, BTreeSet};

use hbackup_testkit::{Sandbox, rounds};
use jiff::{SignedDuration, Timestamp};
use serde_json::Value;

use super::records::{assert_newest, days, id, make_store, move_clock};
use super::rules::{self, Backup, Rule};

const STORES: [&str; 2] = ["left", "right"];
const STEPS: usize = 30;
/// How far ahead of the clock a replica's time may be.
const SKEW: SignedDuration = SignedDuration::from_mins(5);

struct Store {
    number: u16,
    /// Oldest first.
    series: Vec<Backup>,
    /// The latest time of any backup that it has held.
    latest: Option<Timestamp>,
}

struct World {
    sandbox: Sandbox,
    rng: fastrand::Rng,
    stores: [Store; 2],
    stores_made: u16,
    /// Every backup that was taken, by its id.
    taken: BTreeMap<String, Backup>,
}

fn time_of(value: &Value) -> Option<Timestamp> {
    Some(value.as_str()?.parse().unwrap())
}

fn ids(series: &[Backup]) -> BTreeSet<String> {
    series.iter().map(|backup| backup.id.clone()).collect()
}

impl World {
    fn new(seed: u64) -> World {
        let sandbox = Sandbox::unprivileged();
        sandbox.write("src/f", "");
        sandbox.write("src/closed", "closed");
        sandbox.give_away("src");
        let mut world = World {
            sandbox,
            rng: fastrand::Rng::with_seed(seed),
            stores: [0, 0].map(|number| Store {
                number,
                series: Vec::new(),
                latest: None,
            }),
            stores_made: 0,
            taken: BTreeMap::new(),
        };
        world.rebuild(0);
        world.rebuild(1);
        world
    }

    fn step(&mut self) {
        let side = self.rng.usize(..2);
        match self.rng.u32(..20) {
            0..5 => self.back_up(side, 0o600),
            5 => self.back_up(side, 0),
            6 => {
                println!("junk:");
                for _ in 0..3 {
                    self.back_up(side, 0o600);
                }
            }
            7..10 => {
                let hours = self.rng.i64(5..100);
                self.move_clock(SignedDuration::from_hours(hours));
            }
            10 => {
                let jump = self.rng.choice([-9, -2, 40, 13 * 365]).unwrap();
                self.move_clock(days(jump) + SignedDuration::from_mins(20));
            }
            11..15 => self.replicate(side, 1 - side),
            15 => self.rebuild(side),
            _ => self.prune(side),
        }
    }

    fn rebuild(&mut self, side: usize) {
        println!("{} is made anew", STORES[side]);
        self.stores_made += 1;
        make_store(&self.sandbox, STORES[side], self.stores_made);
        self.stores[side] = Store {
            number: self.stores_made,
            series: Vec::new(),
            latest: None,
        };
    }

    fn move_clock(&mut self, step: SignedDuration) {
        println!("the clock moves by {step:#}");
        move_clock(&self.sandbox, &STORES, step);
        for store in &mut self.stores {
            store.latest = store.latest.map(|latest| latest - step);
            for backup in &mut store.series {
                backup.time -= step;
                backup.received = backup.received.map(|received| received - step);
            }
        }
    }

    /// With a `mode` of 0 one file cannot be read, and the backup is incomplete.
    fn back_up(&mut self, side: usize, mode: u32) {
        let serial = self.taken.len();
        let text = format!("backup {serial}");
        self.sandbox.write("src/f", &text);
        self.sandbox.chmod("src/closed", mode);
        let is_complete = mode != 0;
        let ran = self
            .sandbox
            .run(&format!("hbackup backup ./{} src --json", STORES[side]));
        let record = ran.exits(if is_complete { 0 } else { 3 }).json();
        let store = &self.stores[side];
        let time = time_of(&record["time"]).unwrap();
        let backup = Backup {
            id: id(&record),
            text,
            taker: store.number,
            serial,
            is_behind: store.latest > Some(time),
            is_complete,
            sequence: record["sequence"].as_u64().unwrap(),
            time,
            received: None,
        };
        println!("{} takes {backup:?}", STORES[side]);
        let mut expected = ids(&store.series);
        expected.insert(backup.id.clone());
        self.taken.insert(backup.id.clone(), backup);
        self.look_at(side);
        let series = &self.stores[side].series;
        assert_eq!(ids(series), expected);
        assert_eq!(
            series.last().unwrap().serial,
            serial,
            "a new backup is the newest"
        );
    }

    fn replicate(&mut self, from: usize, to: usize) {
        println!("{} is replicated to {}", STORES[from], STORES[to]);
        let mut expected = ids(&self.stores[to].series);
        let mut code = 0;
        for backup in &self.stores[from].series {
            if backup.time <= Timestamp::now() + SKEW {
                expected.insert(backup.id.clone());
            } else if !expected.contains(&backup.id) {
                code = 1;
            }
        }
        let line = format!("hbackup replicate ./{} ./{}", STORES[from], STORES[to]);
        self.sandbox.run(&line).exits(code);
        self.look_at(to);
        assert_eq!(ids(&self.stores[to].series), expected);
    }

    fn prune(&mut self, side: usize) {
        let rule = match self.rng.u32(..3) {
            0 => Rule::Within {
                days: self.rng.i64(1..5),
            },
            1 => Rule::Daily(self.rng.usize(1..4)),
            _ => Rule::Monthly(1),
        };
        println!("{} is pruned by {rule:?}", STORES[side]);
        let before = self.stores[side].series.clone();
        let at_start = rules::kept(&before, rule, Timestamp::now());
        self.sandbox.ok(&format!(
            "hbackup-server prune {} {}",
            STORES[side],
            rule.option()
        ));
        // Midnight may have passed meanwhile.
        let at_end = rules::kept(&before, rule, Timestamp::now());
        self.look_at(side);
        let after = &self.stores[side].series;
        let left = ids(after);
        let lost: Vec<_> = at_start
            .intersection(&at_end)
            .filter(|id| !left.contains(*id))
            .collect();
        assert!(lost.is_empty(), "the rules keep {lost:?} of {before:#?}");
        let survivors = before.iter().filter(|backup| left.contains(&backup.id));
        assert!(
            survivors
                .map(|old| old.serial)
                .eq(after.iter().map(|new| new.serial))
        );
        // Other histories and a clock that went back can give reasons to keep more.
        if before
            .iter()
            .all(|backup| backup.taker == before[0].taker && !backup.is_behind)
        {
            assert!(
                left.is_subset(&(&at_start | &at_end)),
                "{left:?} stay of {before:#?}"
            );
        }
    }

    /// Reads a store's order, and holds it against the rules and against every other reader.
    fn look_at(&mut self, side: usize) {
        let mut series = Vec::new();
        for record in self.sandbox.list(&format!("./{}", STORES[side])) {
            series.push(Backup {
                time: time_of(&record["time"]).unwrap(),
                received: time_of(&record["received"]),
                ..self.taken[&id(&record)].clone()
            });
        }
        let serials: Vec<usize> = series.iter().map(|backup| backup.serial).collect();
        println!("  {} lists {serials:?}", STORES[side]);
        for (at, earlier) in series.iter().enumerate() {
            for later in &series[at + 1..] {
                assert!(
                    !rules::precedes(later, earlier),
                    "{earlier:?} is before {later:?}"
                );
            }
        }
        if let Some(newest) = series.last() {
            assert_newest(&self.sandbox, STORES[side], &newest.id, &newest.text);
        }
        let other = &self.stores[1 - side].series;
        if ids(other) == ids(&series) {
            assert!(
                other.iter().map(|backup| backup.serial).eq(serials),
                "the stores disagree"
            );
        }
        let store = &mut self.stores[side];
        store.latest = store
            .latest
            .max(series.iter().map(|backup| backup.time).max());
        store.series = series;
    }

    fn assert_sound(&self) {
        for (name, store) in STORES.iter().zip(&self.stores) {
            self.sandbox.ok(&format!("hbackup-check {name}"));
            for backup in &store.series {
                let read = self
                    .sandbox
                    .ok(&format!("hbackup cat ./{name} {} f", backup.id));
                assert_eq!(read.out, backup.text);
            }
        }
    }
}

fn run(seed: u64) {
    println!("seed {seed}");
    let mut world = World::new(seed);
    for _ in 0..STEPS {
        world.step();
    }
    world.assert_sound();
}

#[test]
fn the_order_is_the_manuals_and_nothing_goes_that_its_rules_keep() {
    for seed in 0..rounds(4, 60) {
        run(seed);
    }
}

#[test]
fn the_links_follow_the_order_where_two_stores_took_backups_behind_the_clock() {
    run(29);
}
