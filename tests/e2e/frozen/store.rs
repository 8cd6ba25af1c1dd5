//! A store of format 1 opens whole, and goes on being used.

use hbackup_testkit::{Sandbox, store};
use serde_json::json;

use super::{assert_keeps, frozen_records, source_of, thawed};

/// Supplies the content that the frozen store has a mark for.
fn repair(sandbox: &Sandbox) {
    sandbox.write("again/file", "this rots\n");
    assert_eq!(sandbox.backup("./store again")["uploaded_bytes"], 10);
}

#[test]
fn every_record_is_listed_as_it_was() {
    let sandbox = thawed();
    assert_keeps(&sandbox.list("./store"), &frozen_records(&sandbox));
    assert_eq!(frozen_records(&sandbox).len(), 13);
}

#[test]
fn backups_restore_to_exactly_their_sources() {
    let sandbox = thawed();
    let ids: Vec<_> = sandbox
        .path("sources")
        .read_dir()
        .unwrap()
        .map(Result::unwrap)
        .collect();
    assert_eq!(ids.len(), 6);
    for id in ids.iter().map(|id| id.file_name().into_string().unwrap()) {
        sandbox.assert_restores("./store", &id, &format!("sources/{id}"));
    }
}

#[test]
fn backups_of_every_other_kind_can_be_read() {
    let sandbox = thawed();
    for (backup, path, content) in [
        ("original", "file", "from the original\n"),
        ("adopted", "file", "from the original\n"),
        ("dump.sql", ".", "a dump\n"),
        ("shared", "note", "in step\n"),
    ] {
        assert_eq!(
            sandbox
                .ok(&format!("hbackup cat ./store {backup} {path}"))
                .out,
            content
        );
    }
    sandbox
        .run("hbackup restore ./store recent recent")
        .exits(3)
        .says("subset");
    assert_eq!(sandbox.read("recent/recent"), "only this is recent\n");
    sandbox
        .run("hbackup restore ./store partial partial")
        .exits(3)
        .says("closed");
    assert_eq!(sandbox.read("partial/readable"), "readable\n");
    let list = |what: &str| {
        sandbox
            .ok(&format!("hbackup ls --json ./store {what}"))
            .json()
    };
    assert_eq!(list("many c").as_array().unwrap().len(), 200);
    let devices = list("special");
    assert_keeps(
        devices.as_array().unwrap(),
        &[
            json!({"type": "block", "major": 7, "minor": 0, "uid": 1234, "gid": 5678}),
            json!({"type": "char", "major": 1, "minor": 3}),
        ],
    );
    assert_eq!(devices[1]["xattrs"][0]["name"], "system.posix_acl_access");
}

#[test]
fn its_mark_is_obeyed_and_nothing_else_is_damaged() {
    let sandbox = thawed();
    repair(&sandbox);
    assert_eq!(sandbox.read("store/data/rotten/file"), "this rots\n");
    sandbox.ok("hbackup-check store");
}

#[test]
fn its_series_go_on_and_can_be_pruned() {
    let sandbox = thawed();
    repair(&sandbox);
    let (source, records) = (source_of(&sandbox, "docs"), frozen_records(&sandbox));
    let last = records
        .iter()
        .rfind(|record| record["name"] == "docs")
        .unwrap();
    let next = sandbox.backup(&format!("./store {source} --name docs --host laptop"));
    let same = json!({"sequence": 4, "tree": last["tree"], "uploaded_bytes": 0});
    assert_keeps(&[next], &[same]);
    let older = records.iter().filter(|record| record["name"] == "docs");
    let older: Vec<_> = older.map(|record| record["id"].as_str().unwrap()).collect();
    sandbox.ok(&format!("hbackup-server forget store {}", older.join(" ")));
    sandbox.ok("hbackup-server prune store --keep-daily 1");
    assert!(!store::object(&sandbox.path("store"), b"hello\n").exists());
    assert!(sandbox.exists("store/data/original/file") && !sandbox.exists("store/data/docs"));
    sandbox.assert_restores("./store", "docs", &source);
    sandbox.ok("hbackup-check store");
}
