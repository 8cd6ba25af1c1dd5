//! Files and folders that move while a backup runs.

use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;

use hbackup_testkit::{Mischief, Proxy, Ran, Sandbox, noise, tree, wait_for};
use nix::sys::signal::Signal;

use super::paths_in;

/// Backs up `src`, and runs `script` when all is listed and nothing behind a large file is sent.
fn back_up_around(sandbox: &Sandbox, script: &str) -> Ran {
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/a-large", noise(1, 12 << 20));
    proxy.plan(&[Mischief::Silence(50_000), Mischief::None]);
    let run = sandbox.start(&format!("hbackup backup {} src", proxy.remote("writer")));
    wait_for("the first upload", || proxy.struck() == 1);
    sandbox.shell(script).exits(0);
    proxy.hang_up();
    run.wait()
}

fn saved(sandbox: &Sandbox, path: &str) -> Vec<u8> {
    sandbox.ok(&format!("hbackup cat ./store src {path}")).bytes
}

#[test]
fn a_file_or_folder_that_is_renamed_before_it_is_sent_is_saved_under_its_new_name() {
    let sandbox = Sandbox::new();
    for (seed, path) in (2..).zip(["cur/1", "cur/2", "new/3", "old/deep/4"]) {
        sandbox.write(format!("src/{path}"), noise(seed, 300_000));
    }
    fs::create_dir(sandbox.path("src/old/empty")).unwrap();
    let script = "cd src; mv cur/1 cur/1S; rm cur/2; mv new/3 cur/3; mv old archive";
    back_up_around(&sandbox, script).exits(0).says("complete");
    assert_eq!(saved(&sandbox, "cur/1S"), noise(2, 300_000));
    assert_eq!(saved(&sandbox, "cur/3"), noise(4, 300_000));
    assert_eq!(saved(&sandbox, "archive/deep/4"), noise(5, 300_000));
    let paths = paths_in(&sandbox, "src");
    assert!(paths.contains(&"archive/empty".to_owned()));
    assert!(!paths.contains(&"cur/2".to_owned()));
    assert_eq!(sandbox.list("./store").len(), 1);
    assert_eq!(tree::paths(&sandbox.path("store/staging")).len(), 1);
}

#[test]
fn a_new_file_that_stands_where_a_name_has_vanished_is_saved() {
    let sandbox = Sandbox::new();
    sandbox.write("src/logs/log.1", noise(2, 300_000));
    back_up_around(&sandbox, "cd src/logs; echo packed >log.1.gz; rm log.1").exits(0);
    assert_eq!(saved(&sandbox, "logs/log.1.gz"), b"packed\n");
}

#[test]
fn logs_that_are_rotated_over_each_other_are_all_saved() {
    let sandbox = Sandbox::new();
    // The store has all but the newest, so only that one is found to have moved.
    for number in 1..=9 {
        sandbox.write(format!("src/log.{number}"), noise(number, 1000));
    }
    sandbox.configure();
    sandbox.backup("./store src --name earlier");
    sandbox.write("src/log.0", noise(0, 300_000));
    let script =
        "cd src; for n in 9 8 7 6 5 4 3 2 1 0; do mv log.$n log.$((n + 1)); done; : >log.0";
    back_up_around(&sandbox, script).exits(0);
    assert_eq!(saved(&sandbox, "log.1"), noise(0, 300_000));
    for number in 1..=9 {
        assert_eq!(
            saved(&sandbox, &format!("log.{}", number + 1)),
            noise(number, 1000)
        );
    }
}

#[test]
fn a_source_that_is_renamed_is_saved_whole_and_one_that_is_removed_is_an_error() {
    let sandbox = Sandbox::new();
    sandbox.write("src/z", noise(2, 300_000));
    back_up_around(&sandbox, "mv src moved").exits(0);
    assert_eq!(saved(&sandbox, "z"), noise(2, 300_000));

    let sandbox = Sandbox::new();
    sandbox.write("src/z", "z");
    back_up_around(&sandbox, "rm -r src")
        .exits(1)
        .says("src was removed while it was backed up");
    assert!(sandbox.list("./store").is_empty());
}

#[test]
fn hard_links_that_change_before_they_are_sent_stay_linked_only_if_they_are() {
    let sandbox = Sandbox::new();
    sandbox.write("src/edited", noise(2, 300_000));
    sandbox.write("src/parted", noise(3, 300_000));
    sandbox
        .shell("cd src; ln edited edited2; ln parted parted2; ln parted parted3")
        .exits(0);
    back_up_around(
        &sandbox,
        "cd src; echo other 1<>edited; echo new >t; mv t parted",
    )
    .exits(0);
    let mut restored = sandbox.restored("./store", "src");
    let mut expected = tree::snapshot(&sandbox.path("src"));
    // The top's own time is of before the changes.
    restored.pop_first();
    expected.pop_first();
    tree::assert_same(&restored, &expected);
    let entries = sandbox.ok("hbackup ls ./store src --json").json();
    let last = entries.as_array().unwrap().last().unwrap();
    assert_eq!(
        (&last["path"], &last["hardlink"]),
        (&"parted3".into(), &"parted2".into())
    );
}

#[test]
fn a_hard_link_does_not_take_the_bytes_of_a_file_that_replaced_its_other_name() {
    let sandbox = Sandbox::new();
    // Each batch of the scan holds two of these, and they keep every reader busy.
    fs::create_dir(sandbox.path("src")).unwrap();
    for number in 0..8 {
        File::create(sandbox.path(format!("src/{number}")))
            .unwrap()
            .set_len(500_000_000)
            .unwrap();
    }
    sandbox.write("src/d/a", "old");
    fs::hard_link(sandbox.path("src/d/a"), sandbox.path("src/d/b")).unwrap();
    sandbox.write("new", "new");
    let run = sandbox.start("hbackup backup ./store src");
    let read_so_far = || {
        let counters = fs::read_to_string(format!("/proc/{}/io", run.child.id())).unwrap();
        let line = counters.lines().next().unwrap();
        line.strip_prefix("rchar: ")
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    wait_for("the hashing to be under way", || {
        read_so_far() > 100_000_000
    });
    run.signal(Signal::SIGSTOP);
    fs::rename(sandbox.path("new"), sandbox.path("src/d/a")).unwrap();
    for number in 0..8 {
        File::create(sandbox.path(format!("src/{number}"))).unwrap();
    }
    run.signal(Signal::SIGCONT);
    run.wait().exits(0);
    sandbox.ok("hbackup restore ./store src out");
    assert_eq!(sandbox.read("out/d/b"), "old");
    let is_linked = sandbox.path("out/d/b").metadata().unwrap().nlink() > 1;
    assert_eq!(is_linked, sandbox.read("out/d/a") == "old");
}

#[test]
fn the_original_protocol_gets_a_renamed_file_too() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a-large", noise(1, 3 << 20));
    sandbox.write("src/cur/1", "mail");
    let remote = daemon.remote("writer");
    let run = sandbox.start(&format!(
        "hbackup backup {remote} src --legacy --limit-rate 1M -d"
    ));
    wait_for("the first upload", || run.err().contains("<- DATA"));
    run.signal(Signal::SIGSTOP);
    let is_too_late = run.err().contains("src/cur/1");
    fs::rename(sandbox.path("src/cur/1"), sandbox.path("src/cur/1S")).unwrap();
    run.signal(Signal::SIGCONT);
    run.wait().exits(0);
    let has = |name: &str| sandbox.exists(format!("store/data/src/cur/{name}"));
    assert!(has("1S") || (is_too_late && has("1")));
}
