//! Real power cuts, at seeded moments: a fault point freezes the process before one of its steps,
//! and the file system is then stopped without a flush.

use std::sync::Mutex;

use fastrand::Rng;
use hbackup_testkit::{
    Daemon, Ledger, Ran, Running, Sandbox, TextClient, noise, rounds, store, tree, wait_for,
};

use crate::disk::Disk;

const FROZEN: &str = "injected fault";

/// Cuts for each of the five kinds of moment.
fn cuts() -> u64 {
    rounds(8, 44)
}

/// Cuts the power under a process that has frozen or ended, and brings the disk back.
fn cut(disk: &Disk<'_>, rng: &mut Rng, process: Running) -> Ran {
    if rng.bool() {
        disk.commit_journal();
    }
    disk.cut_power();
    let ran = process.kill();
    disk.remount();
    ran
}

/// Runs `line`, and cuts the power at one of its first `steps` steps, or at once after its end.
fn run_and_cut(sandbox: &Sandbox, disk: &Disk<'_>, rng: &mut Rng, steps: u64, line: &str) -> Ran {
    let mut process = sandbox.start(&format!("HBACKUP_FAULT=stop:{} {line}", rng.u64(1..=steps)));
    wait_for("the moment", || {
        process.has_ended() || process.err().contains(FROZEN)
    });
    let ran = cut(disk, rng, process);
    println!(
        "{}",
        if ran.code == 0 {
            "after the end"
        } else {
            ran.err.trim()
        }
    );
    assert!([0, 137].contains(&ran.code), "{ran}");
    ran
}

fn edit(sandbox: &Sandbox, rng: &mut Rng) {
    (0..6).for_each(|file| {
        sandbox.write(
            format!("src/{}/{file}", file % 2),
            noise(rng.u64(..), rng.usize(1..1 << (3 * file + 5))),
        )
    });
    sandbox.write("src/same", "same");
}

/// Runs `round` again and again on a store of two backups, which it keeps from growing.
fn repeat(seed: u64, round: impl Fn(&Sandbox, &Disk<'_>, &mut Rng, &mut Ledger)) {
    let sandbox = Sandbox::new();
    let (disk, mut rng, mut ledger) = (
        Disk::ext4(&sandbox, "256M"),
        Rng::with_seed(seed),
        Ledger::default(),
    );
    for _ in 0..2 {
        edit(&sandbox, &mut rng);
        ledger.note(&sandbox, &sandbox.backup("./store src"), "src");
    }
    for _ in 0..cuts() {
        round(&sandbox, &disk, &mut rng, &mut ledger);
        ledger.verify_and_carry_on(&sandbox, "./store", "src");
        sandbox.ok("hbackup-server prune store --keep-yearly 2");
        ledger.allow_pruning(&sandbox, "./store");
    }
}

fn backups(seed: u64, steps: u64) {
    repeat(seed, |sandbox, disk, rng, ledger| {
        edit(sandbox, rng);
        let ran = run_and_cut(
            sandbox,
            disk,
            rng,
            steps,
            "hbackup backup ./store src --json",
        );
        if ran.code == 0 {
            ledger.note(sandbox, &ran.json(), "src");
        }
    });
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn during_a_backup() {
    backups(1, 95);
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn right_after_a_success() {
    backups(2, u64::MAX);
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn during_a_prune() {
    repeat(3, |sandbox, disk, rng, ledger| {
        for _ in 0..2 {
            edit(sandbox, rng);
            ledger.note(sandbox, &sandbox.backup("./store src"), "src");
        }
        let ran = run_and_cut(
            sandbox,
            disk,
            rng,
            85,
            "hbackup-server prune store --keep-yearly 2",
        );
        ledger.allow_pruning(sandbox, "./store");
        assert!(
            ran.code != 0 || sandbox.list("./store").len() <= 3,
            "a finished prune is durable"
        );
    });
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn during_a_repair() {
    repeat(4, |sandbox, disk, rng, ledger| {
        // Three objects go, and their only copies are then in the trees.
        for file in ["src/0/4", "src/1/3", "src/same"] {
            tree::remove(&store::object(
                &sandbox.path("store"),
                &std::fs::read(sandbox.path(file)).unwrap(),
            ));
        }
        sandbox.ok("sync -f store");
        if run_and_cut(sandbox, disk, rng, 55, "hbackup-check store --repair").code != 0 {
            store::assert_truthful(&sandbox.path("store"));
            ledger.assert_restores(sandbox, "./store");
            sandbox.ok("hbackup-check store --repair");
        }
    });
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn during_a_text_upload() {
    repeat(5, |sandbox, disk, rng, _| {
        sandbox.write("p.conf", "pw store\n");
        let line = format!(
            "HBACKUP_FAULT=stop:{} hbackup-server --bind 127.0.0.1 --state-dir state -p 0 -f p.conf",
            rng.u64(1..90)
        );
        sandbox.daemon_with("-p 0 -f p.conf").stop();
        let (Daemon { process, port }, top) =
            (Daemon::listening(sandbox.start(&line)), rng.u64(..));
        let files: Vec<_> = (0..6)
            .map(|file| {
                (
                    format!("{top}/{file}"),
                    noise(rng.u64(..), 1 + 20_000 * file),
                )
            })
            .collect();
        let promised = Mutex::new(0);
        std::thread::scope(|scope| {
            let client = scope.spawn(|| {
                let mut client = TextClient::connect(port);
                let mut going = client.ask("PASS pw").starts_with("OK");
                for (name, content) in &files {
                    going = going && client.file(name, content).0.starts_with("OK");
                    let mut promised = promised.lock().unwrap();
                    *promised = usize::from(going).max(*promised);
                }
                if going && client.ask("END").starts_with("BYE") {
                    *promised.lock().unwrap() = files.len();
                }
            });
            wait_for("the moment", || {
                client.is_finished() || process.err().contains(FROZEN)
            });
            cut(disk, rng, process);
        });
        for (at, (name, content)) in files.iter().enumerate() {
            match std::fs::read(sandbox.path("store/data").join(name)) {
                Ok(found) => assert!(found == *content, "{name} has its name but not its bytes"),
                Err(_) => assert!(at >= *promised.lock().unwrap(), "{name} was promised"),
            }
        }
    });
}
