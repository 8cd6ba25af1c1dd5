//! `watch` follows a folder, and outlives what happens around it.

use std::fs;
use std::io::Write;
use std::path::PathBuf;

use hbackup_testkit::{Mischief, Proxy, Ran, Running, Sandbox, noise, tree, wait_for};
use nix::sys::signal::Signal;

/// Starts a watch, and waits for its first backup.
fn watch(sandbox: &Sandbox, arguments: &str) -> Running {
    let mut watch = sandbox.start(&format!("hbackup watch {arguments}"));
    wait_for("the first backup", || {
        latest(sandbox).is_some() || watch.has_ended()
    });
    assert!(!watch.has_ended(), "{}", watch.err());
    watch
}

fn latest(sandbox: &Sandbox) -> Option<PathBuf> {
    let series = fs::read_dir(sandbox.path("store/backups"))
        .ok()?
        .next()?
        .ok()?;
    series.path().join("latest").canonicalize().ok()
}

fn contents(top: PathBuf) -> Vec<(PathBuf, Option<Vec<u8>>)> {
    let read = |path: &PathBuf| {
        path.symlink_metadata()
            .ok()?
            .is_file()
            .then(|| fs::read(path).ok())?
    };
    let paths = tree::paths(&top).into_iter();
    let stored = paths.filter(|path| path.is_symlink() || path.is_dir() || path.is_file());
    stored
        .map(|path| (path.strip_prefix(&top).unwrap().to_owned(), read(&path)))
        .collect()
}

#[track_caller]
fn catches_up(sandbox: &Sandbox) {
    let expected = Some(contents(sandbox.path("src")));
    wait_for("a backup of the changes", || {
        latest(sandbox).map(contents) == expected
    });
}

fn stop(watch: Running) -> Ran {
    watch.signal(Signal::SIGTERM);
    watch.wait()
}

#[test]
fn edits_moves_copies_and_deletions_are_followed_and_only_new_content_travels() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/a/deep/big", noise(1, 1 << 20));
    sandbox.write("src/gone", "soon");
    let watch = watch(
        &sandbox,
        &format!("{} src --interval 50ms", proxy.remote("writer")),
    );
    proxy.take_traffic();
    fs::rename(sandbox.path("src/a"), sandbox.path("src/b")).unwrap();
    sandbox.write("src/b/deep/at once", "in a folder that has just moved");
    catches_up(&sandbox);
    sandbox.write("src/b/deep/at once", "and later");
    catches_up(&sandbox);
    sandbox.write("outside/x/copy", noise(1, 1 << 20));
    fs::rename(sandbox.path("outside"), sandbox.path("src/a")).unwrap();
    fs::remove_file(sandbox.path("src/gone")).unwrap();
    catches_up(&sandbox);
    sandbox.write("src/a/x/new", "in a folder that came from outside");
    catches_up(&sandbox);
    assert!(proxy.take_traffic() < 500_000);
    stop(watch).exits(0);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn random_changes_are_followed() {
    let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(8));
    tree::mutate(&sandbox.path("src"), &mut rng, 40);
    let watch = watch(&sandbox, "./store src --interval 20ms");
    for _ in 0..15 {
        tree::mutate(&sandbox.path("src"), &mut rng, 6);
        catches_up(&sandbox);
    }
    stop(watch);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn only_what_was_touched_is_scanned_until_the_last_round() {
    let sandbox = Sandbox::new();
    sandbox.write("src/quiet/file", "old");
    sandbox.write("src/busy/file", "old");
    fs::hard_link(sandbox.path("src/quiet/file"), sandbox.path("back door")).unwrap();
    let watch = watch(&sandbox, "./store src --interval 50ms");
    // A write through a name outside the folder makes no event in it.
    sandbox.write("back door", "unseen");
    sandbox.write("src/busy/file", "new");
    let stored = |path| fs::read_to_string(latest(&sandbox).unwrap().join(path)).unwrap();
    wait_for("the edit", || stored("busy/file") == "new");
    assert_eq!(stored("quiet/file"), "old");
    stop(watch).exits(0);
    assert_eq!(stored("quiet/file"), "unseen");
}

#[test]
fn the_interval_holds_changes_back_and_sigterm_saves_them() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "one");
    let watch = watch(&sandbox, "./store src --interval 1h");
    sandbox.run("hbackup watch ./store src").exits(5);
    for text in ["two", "three"] {
        sandbox.write("src/a", text);
        // Without the interval, two seconds of silence would start a backup.
        std::thread::sleep(std::time::Duration::from_secs(3));
        assert_eq!(sandbox.list("./store").len(), 1);
    }
    stop(watch).exits(0);
    assert_eq!(sandbox.list("./store").len(), 2);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn what_is_left_out_makes_no_backup() {
    let sandbox = Sandbox::new();
    sandbox.write("a", "one");
    sandbox.write("build/log", "one");
    let watch = watch(
        &sandbox,
        "./store . --name top --interval 20ms --exclude build --exclude .output --exclude .local",
    );
    sandbox.write("build/log", "two");
    stop(watch).exits(0);
    assert_eq!(sandbox.list("./store").len(), 1);
}

#[test]
fn a_file_that_never_stops_changing_starves_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("src/log", "start");
    let _watch = watch(&sandbox, "./store src --interval 400ms");
    let mut log = fs::File::options()
        .append(true)
        .open(sandbox.path("src/log"))
        .unwrap();
    sandbox.write("src/letter", "dear");
    wait_for("a backup in the middle of the burst", || {
        log.write_all(b"more\n").unwrap();
        latest(&sandbox).unwrap().join("letter").exists()
    });
}

#[test]
fn it_outlives_a_restart_and_a_silent_network_and_never_stops_with_a_false_success() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/a", "one");
    let remote = proxy.remote("writer");
    let watch = watch(
        &sandbox,
        &format!("{remote} src --interval 50ms --timeout 3s"),
    );
    daemon.stop();
    sandbox.write("src/a", "two");
    wait_for("a failure", || watch.err().contains("trying again"));
    let daemon = sandbox.daemon();
    proxy.retarget(daemon.port);
    catches_up(&sandbox);
    proxy.plan(&[Mischief::Silence(20_000)]);
    sandbox.write("src/b", noise(2, 100_000));
    wait_for("the silence", || proxy.struck() > 0);
    proxy.plan(&[Mischief::None]);
    catches_up(&sandbox);
    daemon.stop();
    sandbox.write("src/a", "three");
    stop(watch).exits(1).says("not backed up");
}

#[test]
fn a_folder_that_goes_away_is_not_recorded_as_empty_and_is_followed_when_it_returns() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "one");
    let watch = watch(&sandbox, "./store src --interval 50ms");
    fs::rename(sandbox.path("src"), sandbox.path("away")).unwrap();
    fs::create_dir(sandbox.path("src")).unwrap();
    wait_for("the refusal", || watch.err().contains("empty"));
    assert_eq!(sandbox.list("./store").len(), 1);
    for text in ["two", "three"] {
        sandbox.write("src/b", text);
        catches_up(&sandbox);
    }
}

#[test]
fn a_single_file_is_followed_through_replacement() {
    let sandbox = Sandbox::new();
    sandbox.write("src", "one");
    let _watch = watch(&sandbox, "./store src --interval 50ms");
    for text in ["two", "three"] {
        sandbox.write("new", text);
        fs::rename(sandbox.path("new"), sandbox.path("src")).unwrap();
        catches_up(&sandbox);
    }
}

#[test]
fn after_an_overflow_everything_is_scanned() {
    let sandbox = Sandbox::new();
    sandbox.write("src/far/a", "one");
    let mut files = ["src/x", "src/y"].map(|it| fs::File::create(sandbox.path(it)).unwrap());
    let watch = watch(&sandbox, "./store src --interval 50ms");
    let limit = fs::read_to_string("/proc/sys/fs/inotify/max_queued_events").unwrap();
    watch.signal(Signal::SIGSTOP);
    let threads = fs::read_dir(format!("/proc/{}/task", watch.child.id())).unwrap();
    for stat in threads.flatten().map(|thread| thread.path().join("stat")) {
        wait_for("it to stop", || {
            fs::read_to_string(&stat).map_or(true, |it| it.contains(") T "))
        });
    }
    // Equal events in a row count as one.
    for _ in 0..limit.trim().parse().unwrap() {
        files
            .iter_mut()
            .for_each(|file| file.write_all(b".").unwrap());
    }
    sandbox.write("src/far/a", "its event is dropped");
    watch.signal(Signal::SIGCONT);
    catches_up(&sandbox);
    stop(watch).exits(0).says("overflowed");
}

#[test]
fn a_job_that_cannot_work_ends_at_once() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", "one");
    sandbox
        .run(&format!("hbackup watch {} src", daemon.remote("reader")))
        .exits(1)
        .says("append");
    sandbox.run("hbackup watch ./store missing").exits(1);
    sandbox
        .ok("hbackup watch ./store src --dry-run")
        .says("would back up 1 file");
}
