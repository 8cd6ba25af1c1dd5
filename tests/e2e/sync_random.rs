//! Three folders with random changes, interruptions and orders of syncs always converge, and lose
//! nothing. `HBACKUP_SEEDS=100..200` tries other seeds.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;

use fastrand::Rng;
use hbackup_testkit::{Sandbox, store, tree};

use crate::sync::{auto, holdings, line};

const FOLDERS: [&str; 3] = ["a", "b", "c"];

struct World {
    sandbox: Sandbox,
    rng: Rng,
    /// Every write has a text of its own.
    written: u32,
    /// The texts that no user has overwritten or deleted anywhere. They must stay in the folders.
    alive: BTreeSet<String>,
    /// The texts that were in a folder at a sync that succeeded. They must stay in the store.
    synced: BTreeSet<String>,
}

fn texts(top: &Path) -> BTreeSet<String> {
    let is_staged = |path: &Path| path.iter().any(|name| name == ".hbackup-sync.tmp");
    let files = tree::files(top).into_iter().filter(|path| !is_staged(path));
    files
        .map(|path| fs::read_to_string(path).unwrap())
        .collect()
}

impl World {
    /// Few names, so that the folders often clash.
    fn path(&mut self, folder: &str) -> String {
        let names = (0..self.rng.usize(1..=3)).map(|_| ["/x", "/y", "/z"][self.rng.usize(..3)]);
        format!("{folder}{}", names.collect::<String>())
    }

    fn remove(&mut self, path: &Path) {
        self.alive = &self.alive - &texts(path);
        tree::remove(path);
    }

    /// Frees `path`, and turns the files above it into directories.
    fn clear(&mut self, path: &Path) {
        if let Some(file) = path.ancestors().find(|above| above.is_file()) {
            self.remove(file);
        }
        self.remove(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
    }

    fn change(&mut self, folder: &str) {
        let new = self.path(folder);
        let new = self.sandbox.path(new);
        let mut all = tree::paths(&self.sandbox.path(folder)).split_off(1);
        all.retain(|path| !path.ends_with("anchor") && !path.to_string_lossy().contains(".tmp"));
        match (self.rng.u32(..10), self.rng.choice(all)) {
            (0..2, Some(old)) => self.remove(&old),
            (2..4, Some(old)) if !new.starts_with(&old) && !old.starts_with(&new) => {
                self.clear(&new);
                self.alive = &self.alive - &self.returning(&old);
                fs::rename(old, new).unwrap();
            }
            (4, _) => {
                self.clear(&new);
                fs::create_dir(new).unwrap();
            }
            (kind, old) => {
                let path = old.filter(|old| kind < 7 && old.is_file()).unwrap_or(new);
                self.clear(&path);
                self.written += 1;
                fs::write(&path, self.written.to_string()).unwrap();
                tree::set_mtime(&path, self.rng.i64(0..5), 0);
                self.alive.insert(self.written.to_string());
            }
        }
    }

    /// The texts at `path` that have more than one place in the world. Two users who move such a
    /// text about, each back to where the other has deleted it, both delete it.
    fn returning(&self, path: &Path) -> BTreeSet<String> {
        let mut places: BTreeMap<String, BTreeSet<String>> = BTreeMap::new();
        for (place, text) in FOLDERS.iter().flat_map(|it| holdings(&self.sandbox, it)) {
            places.entry(text).or_default().insert(place);
        }
        texts(path)
            .into_iter()
            .filter(|text| places[text].len() > 1)
            .collect()
    }

    /// Syncs these folders at the same time, some with a crash or an error on the way.
    fn sync(&mut self, folders: &[&str]) {
        let start = |folder: &&str| {
            let fault = match self.rng.u32(..6) {
                0 | 1 => format!("HBACKUP_FAULT=crash:{} ", self.rng.u32(1..130)),
                2 => format!("HBACKUP_FAULT=error:{} ", self.rng.u32(1..130)),
                _ => String::new(),
            };
            let (before, command) = (
                texts(&self.sandbox.path(folder)),
                line(&format!("{folder} --auto")),
            );
            (before, self.sandbox.start(&(fault + &command)))
        };
        let running: Vec<_> = folders.iter().map(start).collect();
        for ((before, sync), folder) in running.into_iter().zip(folders) {
            let ran = sync.wait();
            assert!(ran.code == 0 || ran.err.contains("injected fault"), "{ran}");
            // Whatever a sync takes from a folder is in the store, even if it did not finish.
            let after = texts(&self.sandbox.path(folder));
            self.synced.extend(if ran.code == 0 {
                before
            } else {
                &before - &after
            });
        }
    }
}

fn converges(seed: u64) {
    let (sandbox, rng) = (Sandbox::new(), Rng::with_seed(seed));
    let (alive, synced) = Default::default();
    let mut world = World {
        sandbox,
        rng,
        written: 0,
        alive,
        synced,
    };
    world
        .sandbox
        .write("a/anchor", "so that no folder is empty");
    auto(&world.sandbox, "a b c");
    for _ in 0..20 {
        let mut folders = FOLDERS;
        for _ in 0..world.rng.usize(1..6) {
            let folder = FOLDERS[world.rng.usize(..3)];
            world.change(folder);
        }
        world.rng.shuffle(&mut folders);
        let at_once = [1, 1, 2, 3][world.rng.usize(..4)];
        world.sync(&folders[..at_once]);
    }
    let World {
        sandbox,
        alive,
        synced,
        ..
    } = world;
    auto(&sandbox, "a b c a b");
    for folder in FOLDERS {
        auto(&sandbox, folder).says("no change");
        assert_eq!(
            holdings(&sandbox, folder),
            holdings(&sandbox, "a"),
            "seed {seed}"
        );
    }
    let none = BTreeSet::new();
    assert_eq!(
        &alive - &texts(&sandbox.path("a")),
        none,
        "seed {seed} lost from the folders"
    );
    let trees = sandbox
        .list("./store")
        .into_iter()
        .map(|it| it["tree"].as_str().unwrap().to_owned());
    let stored = trees
        .flat_map(|tree| texts(&sandbox.path("store").join(tree)))
        .collect();
    assert_eq!(&synced - &stored, none, "seed {seed} lost from the store");
    store::assert_truthful(&sandbox.path("store"));
}

#[test]
fn three_folders_converge_and_lose_nothing() {
    let seeds = std::env::var("HBACKUP_SEEDS").unwrap_or_else(|_| "0..5".to_owned());
    let (first, end) = seeds.split_once("..").unwrap();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        println!("seed {seed}");
        converges(seed);
    }
}
