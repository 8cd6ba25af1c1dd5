//! A nightly dump travels as its changes, however it is handed over.

use hbackup_testkit::{Daemon, Proxy, Sandbox, noise, store, tree};

use super::MIB;

const SIZE: usize = 16 << 20;

/// A daemon behind a proxy, and a dump in `dumps/` that has a new name each night.
struct Nights {
    proxy: Proxy,
    _daemon: Daemon,
    sandbox: Sandbox,
    dump: Vec<u8>,
    night: usize,
}

impl Nights {
    fn new() -> Nights {
        let sandbox = Sandbox::new();
        let daemon = sandbox.daemon();
        Nights {
            proxy: Proxy::to(daemon.port),
            _daemon: daemon,
            sandbox,
            dump: noise(1, SIZE),
            night: 1220,
        }
    }

    /// Writes the next dump in place of the last, with an edit, an insertion and an addition.
    fn write_next(&mut self) -> String {
        self.night += 1;
        self.dump[3_000_000 + self.night] ^= 1;
        self.dump.splice(9_000_000..9_000_000, *b"a new row");
        self.dump.extend(noise(self.night as u64, 5000));
        let path = format!("dumps/db-{}.sql", self.night);
        tree::remove(&self.sandbox.path("dumps"));
        self.sandbox.write(&path, &self.dump);
        path
    }

    /// Backs the next dump up with `arguments`, in which DUMP is its path, and returns the traffic.
    fn back_up(&mut self, arguments: &str) -> u64 {
        let arguments = arguments.replace("DUMP", &self.write_next());
        let remote = self.proxy.remote("writer");
        let script = format!("hbackup backup --json {remote} {arguments}");
        let record = self.sandbox.shell(&script).exits(0).json();
        let tree = format!("store/{}", record["tree"].as_str().unwrap());
        let stored = tree::files(&self.sandbox.path(tree));
        assert_eq!(stored.len(), 1);
        assert!(std::fs::read(&stored[0]).unwrap() == self.dump);
        self.proxy.take_traffic()
    }
}

fn assert_travels_as_changes(arguments: &str) {
    let mut nights = Nights::new();
    assert!(nights.back_up(arguments) > SIZE as u64);
    for _ in 0..2 {
        let traffic = nights.back_up(arguments);
        assert!(traffic < 3 * MIB, "{traffic}");
    }
    nights.sandbox.ok("hbackup-check store");
}

#[test]
fn from_a_command() {
    assert_travels_as_changes("--name db.sql -- cat DUMP");
}

#[test]
fn from_standard_input() {
    assert_travels_as_changes("- --name db.sql < DUMP");
}

#[test]
fn from_standard_input_under_a_dated_name() {
    assert_travels_as_changes("- --name $(basename DUMP) < DUMP");
}

#[test]
fn as_a_dated_file_in_a_folder() {
    assert_travels_as_changes("dumps");
}

#[test]
fn as_a_dated_file_by_itself() {
    assert_travels_as_changes("DUMP");
}

#[test]
fn a_command_that_fails_records_nothing_and_costs_the_next_night_nothing() {
    let mut nights = Nights::new();
    let job = "--name db.sql -- cat DUMP";
    nights.back_up(job);
    let path = nights.write_next();
    let remote = nights.proxy.remote("writer");
    let failing = format!("hbackup backup {remote} --name db.sql -- sh -c 'cat {path}; exit 7'");
    nights.sandbox.run(&failing).exits(1).says("7");
    assert_eq!(nights.sandbox.list("./store").len(), 1);
    assert_eq!(store::objects(&nights.sandbox.path("store")).len(), 1);
    nights.proxy.take_traffic();
    assert!(nights.back_up(job) < 3 * MIB);
}

#[test]
fn a_damaged_or_lost_earlier_version_costs_only_bytes() {
    for job in ["--name db.sql -- cat DUMP", "dumps"] {
        let mut nights = Nights::new();
        nights.back_up(job);
        let store = nights.sandbox.path("store");
        store::flip_bit(&store::object(&store, &nights.dump));
        nights.back_up(job);
        tree::remove(&store::object(&store, &nights.dump));
        nights.back_up(job);
        assert!(nights.back_up(job) < 3 * MIB);
    }
}

#[test]
fn two_dated_jobs_whose_names_differ_only_in_numbers_each_find_their_own() {
    let mut nights = Nights::new();
    let mut other_dump = noise(2, 10 << 20);
    for night in 0..3 {
        for job in [1, 2] {
            let path = format!("db{job}-2026-12-0{night}.sql");
            let traffic = nights.back_up(&format!("$(mv DUMP {path}; echo {path})"));
            assert!(night == 0 || traffic < 3 * MIB, "{path}: {traffic}");
            tree::remove(&nights.sandbox.path(path));
            std::mem::swap(&mut nights.dump, &mut other_dump);
        }
    }
}
