//! The web pages and the metrics say truly which backups they show.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use hbackup_testkit::Sandbox;
use jiff::{SignedDuration, Timestamp};

/// Backs up `docs` on three nights, and returns the ids.
fn three_nights(sandbox: &Sandbox) -> Vec<String> {
    let mut ids = Vec::new();
    for night in 1..=3 {
        sandbox.write("docs/letter", format!("night {night}"));
        let record = sandbox.backup("./store docs --host laptop");
        let time = Timestamp::now() - SignedDuration::from_hours(24 * (3 - night));
        sandbox.redate(&record, &time.to_string());
        ids.push(record["id"].as_str().unwrap().to_owned());
    }
    ids
}

#[test]
fn browsing_all_files_leads_by_host_and_name_to_the_newest() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    three_nights(&sandbox);
    let http = daemon.http_as("reader");
    let all = http.get(&http.get("/").link("Browse all files")).is(200);
    let docs = http.get(&all.link("docs/")).is(200);
    assert_eq!(http.get(&docs.link("letter")).text(), "night 3");
    all.says("<h2>laptop</h2>").says("3 backups");
}

#[test]
fn a_raw_tree_says_which_backup_it_is() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let ids = three_nights(&sandbox);
    let http = daemon.http_as("reader");
    let top = http.get("/browse").is(200);
    assert_eq!(
        top.text()
            .matches("docs (default on laptop), as backed up at")
            .count(),
        3,
        "{top}"
    );
    assert_eq!(top.text().matches("not the newest").count(), 2, "{top}");
    let first = http
        .get(&top.link("docs/"))
        .is(200)
        .says(&ids[0])
        .says("not the newest");
    let newest = http.get(&first.link("Go to the newest")).is(200);
    assert_eq!(http.get(&newest.link("letter")).text(), "night 3");
    http.get(&format!("/browse?path={}/docs", ids[2]))
        .is(200)
        .says("It is the newest");
}

#[test]
fn the_chart_does_not_deny_a_backup_that_was_pruned() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let ids = three_nights(&sandbox);
    sandbox.ok(&format!("hbackup-server forget store {}", ids[1]));
    let overview = daemon.http_as("reader").get("/").is(200);
    overview
        .says("none kept")
        .says("by the backups that are kept")
        .never_says("no backup");
}

#[test]
fn names_that_display_alike_have_a_sample_each() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", "text");
    for (name, time) in [
        (&b"\xff"[..], Timestamp::UNIX_EPOCH),
        (br"\xff", Timestamp::now()),
    ] {
        let mut backup = sandbox.command("hbackup backup ./store src --json --name");
        backup.arg(OsStr::from_bytes(name));
        let record = sandbox.spawn(backup).wait().exits(0).json();
        sandbox.redate(&record, &time.to_string());
    }
    let metrics = daemon.client("metrics").get("/metrics").is(200).text();
    let samples = metrics
        .lines()
        .filter(|line| line.starts_with("hbackup_series_overdue{"));
    let mut values: Vec<_> = samples.filter_map(|line| line.rsplit(' ').next()).collect();
    values.sort();
    assert_eq!(values, ["0", "1"], "{metrics}");
}
