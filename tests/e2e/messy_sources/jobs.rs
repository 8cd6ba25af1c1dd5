//! Jobs that overlap, and runs that are too short to finish.

use std::fs::{self, File};
use std::path::PathBuf;

use hbackup_testkit::{Mischief, Proxy, Running, Sandbox, noise, tree, wait_for};

fn partial_uploads(sandbox: &Sandbox) -> Vec<PathBuf> {
    let files = tree::files(&sandbox.path("store/staging"));
    files
        .into_iter()
        .filter(|path| path.parent().unwrap().ends_with("partial"))
        .collect()
}

#[test]
fn the_store_knows_that_a_job_is_running() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/big", noise(1, 4 << 20));
    sandbox.write("other/a", "x");
    let elsewhere = format!("XDG_STATE_HOME={}", sandbox.path("elsewhere").display());
    for (host, remote) in [("a", "./store".to_owned()), ("b", daemon.remote("writer"))] {
        let job = format!("hbackup backup {remote} src --host {host}");
        sandbox.write("src/big", noise(remote.len() as u64, 4 << 20));
        let slow = sandbox.start(&format!("{job} --limit-rate 1K"));
        wait_for("the first run to begin", || {
            tree::paths(&sandbox.path("store/staging"))
                .iter()
                .any(|path| path.ends_with("tree"))
        });
        sandbox
            .run(&format!("{elsewhere} {job}"))
            .exits(5)
            .says("already running");
        sandbox.ok(&format!(
            "{elsewhere} hbackup backup {remote} other --name src --host {host}"
        ));
        slow.kill();
        sandbox.ok(&job);
        wait_for("staging to be cleared", || {
            sandbox.ok(&job);
            tree::paths(&sandbox.path("store/staging")).len() == 1
        });
    }
}

#[test]
fn a_run_takes_over_from_its_own_lost_connection_and_from_a_killed_run() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/big", noise(1, 4 << 20));
    let job = format!("hbackup backup {} src", proxy.remote("writer"));
    // The daemon hears nothing more of the first run, and keeps its session.
    proxy.plan(&[
        Mischief::Silence(1 << 20),
        Mischief::Cut(1 << 20),
        Mischief::None,
    ]);
    let first = sandbox.start(&job);
    wait_for("the link to go silent", || proxy.struck() == 1);
    first.kill();
    sandbox.ok(&job).says("trying again");
    let elsewhere = format!("XDG_STATE_HOME={}", sandbox.path("elsewhere").display());
    sandbox.ok(&format!("{elsewhere} {job}"));
}

#[test]
fn interrupted_uploads_of_a_changing_file_do_not_pile_up() {
    let sandbox = Sandbox::new();
    let interrupt = |seed: u64, name: &str| {
        let before = partial_uploads(&sandbox);
        tree::remove(&sandbox.path("src"));
        sandbox.write(format!("src/{name}"), noise(seed, 6 << 20));
        let run = sandbox.start("hbackup backup ./store src --limit-rate 500K");
        wait_for("an upload", || {
            partial_uploads(&sandbox)
                .iter()
                .any(|path| !before.contains(path))
        });
        run.kill();
    };
    for seed in 0..3 {
        interrupt(seed, "dump");
        assert_eq!(partial_uploads(&sandbox).len(), 1);
    }
    // Under a new name each night, they go after a week, at the next run or at a prune.
    tree::set_mtime(&partial_uploads(&sandbox)[0], 1_000_000, 0);
    interrupt(3, "dump-2");
    assert_eq!(partial_uploads(&sandbox).len(), 1);
    sandbox.ok("hbackup-server prune store");
    tree::set_mtime(&partial_uploads(&sandbox)[0], 1_000_000, 0);
    sandbox.ok("hbackup-server prune store");
    assert!(partial_uploads(&sandbox).is_empty());
}

fn bytes_read_by(run: &Running) -> u64 {
    let counters = fs::read_to_string(format!("/proc/{}/io", run.child.id())).unwrap_or_default();
    let line = counters
        .lines()
        .find_map(|line| line.strip_prefix("rchar: "));
    line.and_then(|count| count.parse().ok()).unwrap_or(0)
}

/// Backs up `count` files of `size` bytes in runs that are each killed after reading a part of
/// them.
fn add_up(count: u64, size: u64) {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let job = format!("{} src", daemon.remote("writer"));
    fs::create_dir(sandbox.path("src")).unwrap();
    for number in 0..count {
        let file = File::create(sandbox.path(format!("src/{number}"))).unwrap();
        file.set_len(size + number).unwrap();
    }
    sandbox.let_age(format!("src/{}", count - 1));
    for turn in 0.. {
        assert!(turn < 25, "the runs do not add up");
        let mut run = sandbox.start(&format!("hbackup backup {job} --json"));
        let mut ticks = 0;
        // A run is held up now and then, so that it lasts long enough on a fast machine too.
        while !run.has_ended() && bytes_read_by(&run) < count * size / 2 {
            ticks += 1;
            if ticks % 10 == 0 {
                run.hold_up(std::time::Duration::from_millis(100));
            }
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        let ran = run.kill();
        if ran.code == 0 {
            assert!(turn > 0);
            let fresh = sandbox.backup(&format!("{job} --rehash"));
            assert_eq!(ran.json()["manifest"], fresh["manifest"]);
            break;
        }
    }
    sandbox.ok("hbackup-check store");
}

#[test]
fn runs_that_are_too_short_to_read_the_source_add_up() {
    add_up(60, 5 << 20);
}

#[test]
fn runs_that_are_too_short_to_read_one_file_add_up() {
    add_up(1, 300 << 20);
}
