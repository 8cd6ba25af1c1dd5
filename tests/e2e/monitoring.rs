//! `hbackup status`, the metrics and the health route.

use std::fs;

use hbackup_testkit::{Daemon, Sandbox, noise, store, tree, wait_for};
use serde_json::json;

#[test]
fn status_fails_for_a_series_that_is_overdue_or_in_the_future() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    sandbox
        .run("hbackup status ./store")
        .exits(1)
        .says("no backups");
    sandbox.write("src/file", "content");
    let record = sandbox.backup("./store src --name old");
    assert!(
        sandbox
            .ok("hbackup status ./store")
            .out
            .starts_with("OK: 1 series")
    );
    assert_eq!(sandbox.ok("hbackup status ./store -q").out, "");
    sandbox.redate(&record, "2999-01-01T00:00:00Z");
    sandbox
        .run("hbackup status ./store")
        .exits(1)
        .says("1 dated in the future");
    sandbox.redate(&record, "2020-01-01T00:00:00Z");
    sandbox.backup("./store src --name new");
    sandbox
        .run("hbackup status ./store -q")
        .exits(1)
        .says("1 of 2 series overdue")
        .says("2020-01-01");
    sandbox.ok("hbackup status ./store --max-age 99y");
    sandbox.ok("hbackup status ./store new");
    sandbox.run("hbackup status ./store misspelt").exits(1);
    sandbox.run("hbackup status ./store --max-age 26").exits(2);
    let all = sandbox.run("hbackup status ./store --json").exits(1).json();
    let facts = |index: usize| {
        json!([
            all[index]["name"],
            all[index]["status"],
            all[index]["state"]
        ])
    };
    assert_eq!(
        [facts(0), facts(1)],
        [
            json!(["new", "ok", "complete"]),
            json!(["old", "overdue", "complete"])
        ]
    );
    assert_eq!(all[1]["last_success"], "2020-01-01T00:00:00Z");
}

#[test]
fn a_backup_that_skipped_files_is_no_success() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/locked", "content");
    sandbox.write("src/open", "content");
    sandbox.give_away("src");
    sandbox.chmod("src/locked", 0);
    sandbox.run("hbackup backup ./store src").exits(3);
    sandbox
        .run("hbackup status ./store")
        .exits(1)
        .says("never")
        .says("incomplete");
}

#[test]
fn status_needs_the_right_to_read_and_reports_a_damaged_record() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/file", "content");
    (0..2).for_each(|_| drop(sandbox.backup("./store src")));
    sandbox
        .run(&format!("hbackup status {}", daemon.remote("writer")))
        .exits(1)
        .never_says("src");
    sandbox
        .ok(&format!("hbackup status {}", daemon.remote("reader")))
        .says("src");
    store::truncate(&tree::files(&sandbox.path("store/backups"))[0]);
    sandbox
        .run(&format!("hbackup status {}", daemon.remote("reader")))
        .exits(4)
        .says("DAMAGED");
}

/// The value of the first sample that starts with `hbackup_` and this.
#[track_caller]
fn metric(daemon: &Daemon, name: &str) -> u64 {
    let text = daemon.client("metrics").get("/metrics").is(200).text();
    let line = text
        .lines()
        .find(|line| line.starts_with(&format!("hbackup_{name}")));
    line.unwrap_or_else(|| panic!("no {name}: {text}"))
        .rsplit_once(' ')
        .unwrap()
        .1
        .parse()
        .unwrap()
}

#[test]
fn the_counters_follow_backups_failures_and_logins() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", noise(1, 5000));
    (0..3).for_each(|_| drop(sandbox.backup(&format!("{} src", daemon.remote("writer")))));
    let names = [
        "backups_total",
        "received_bytes_total",
        "deduplicated_bytes_total",
        "backup_failures_total",
    ];
    assert_eq!(
        names.map(|name| metric(&daemon, &format!("{name}{{store=\"main\"}}"))),
        [3, 5000, 10_000, 0]
    );
    fs::remove_file(sandbox.path("src/file")).unwrap();
    sandbox
        .run(&format!("hbackup backup {} src", daemon.remote("writer")))
        .exits(1);
    wait_for("the failure", || {
        metric(&daemon, "backup_failures_total") == 1
    });
    sandbox.write("wrong.pw", "wrong");
    sandbox
        .run(&format!("hbackup list {}", daemon.remote("wrong")))
        .exits(1);
    daemon.http_as("wrong").get("/").is(401);
    assert_eq!(metric(&daemon, "login_failures_total"), 2);
}

#[test]
fn the_gauges_come_from_the_store_whoever_wrote_it() {
    let sandbox = Sandbox::new();
    sandbox.write("src/file", noise(1, 5000));
    let record = sandbox.backup("./store src --name 'a\"b\\c' --host h");
    sandbox.redate(&record, "2020-01-01T00:00:00Z");
    let daemon = sandbox.web_daemon("");
    let series = r#"{store="main",name="a\"b\\c",user="default",host="h"}"#;
    assert_eq!(
        metric(
            &daemon,
            &format!("series_last_success_timestamp_seconds{series}")
        ),
        1_577_836_800
    );
    assert_eq!(
        ["series_overdue", "store_up", "store_damaged_objects"].map(|it| metric(&daemon, it)),
        [1, 1, 0]
    );
    assert!(metric(&daemon, "store_free_bytes") > 0);
    wait_for("the count", || {
        daemon
            .client("metrics")
            .get("/metrics")
            .text()
            .contains("content_bytes{store=\"main\"} 5000")
    });
    store::flip_bit(&store::objects(&sandbox.path("store"))[0]);
    daemon.http_as("reader").get("/download").is(500);
    sandbox.run("hbackup-check store").exits(4);
    assert_eq!(
        ["store_damaged_objects", "http_damaged_reads_total"].map(|it| metric(&daemon, it)),
        [1, 1]
    );
    assert!(metric(&daemon, "store_last_check_faults") > 0);
    daemon.http_as("reader").get("/metrics").is(404);
    daemon
        .client("metrics")
        .login("reader", "reader-pw")
        .get("/download")
        .is(404);
}

#[test]
fn health_fails_while_a_store_is_unmounted() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let daemon = sandbox.web_daemon("");
    daemon.client("metrics").get("/health").is(200).says("ok");
    fs::rename(sandbox.path("store"), sandbox.path("disk")).unwrap();
    fs::create_dir(sandbox.path("store")).unwrap();
    daemon
        .client("metrics")
        .get("/health")
        .is(503)
        .says("main: ")
        .says("mounted");
    assert_eq!(metric(&daemon, "store_up"), 0);
    daemon
        .http_as("reader")
        .get("/hsync?repository=main&function=structure")
        .is(503);
    fs::rename(sandbox.path("disk"), sandbox.path("store")).unwrap();
    daemon.client("metrics").get("/health").is(200);
}
