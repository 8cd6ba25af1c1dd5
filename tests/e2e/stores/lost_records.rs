//! The loss of one of several records that share a tree is found, and their removal is no loss.

use std::fs;
use std::path::PathBuf;

use hbackup_testkit::{Sandbox, tree};

/// Three backups with one tree. The last has other modes, and so another manifest.
fn three_that_share(sandbox: &Sandbox) -> Vec<String> {
    sandbox.write("src/a", "a");
    let mut ids = Vec::new();
    for mode in [0o644, 0o644, 0o600] {
        sandbox.chmod("src/a", mode);
        let record = sandbox.backup("./store src");
        assert_eq!(record["tree"], "data/src");
        ids.push(record["id"].as_str().unwrap().to_owned());
    }
    ids
}

fn record_file(sandbox: &Sandbox, id: &str) -> PathBuf {
    let files = tree::files(&sandbox.path("store/backups"));
    files
        .into_iter()
        .find(|path| path.ends_with(format!("{id}.json")))
        .unwrap()
}

#[test]
fn each_lost_record_is_found_and_repaired() {
    for lost in 0..3 {
        let sandbox = Sandbox::new();
        let ids = three_that_share(&sandbox);
        fs::remove_file(record_file(&sandbox, &ids[lost])).unwrap();
        sandbox
            .run("hbackup-check store --quick")
            .exits(4)
            .says(&ids[lost])
            .says("--repair");
        let is_newest = lost == 2;
        sandbox
            .run("hbackup cat ./store src a")
            .exits(if is_newest { 4 } else { 0 });

        // A prune must leave the manifest that only the lost record names.
        sandbox.run("hbackup-server prune store --keep-within 1d");
        sandbox.ok("hbackup-check store --repair").says("repaired");
        sandbox.ok("hbackup-check store");
        assert_eq!(sandbox.list("./store").len(), 3);
        sandbox.assert_restores("./store", "src", "src");
    }
}

#[test]
fn a_lost_record_can_be_forgotten() {
    let sandbox = Sandbox::new();
    let ids = three_that_share(&sandbox);
    fs::remove_file(record_file(&sandbox, &ids[2])).unwrap();
    sandbox.ok(&format!("hbackup-server forget store {}", ids[2]));
    sandbox.ok("hbackup-check store");
    sandbox.ok("hbackup cat ./store src a");
}

#[test]
fn a_record_that_was_removed_is_not_lost() {
    let sandbox = Sandbox::new();
    let ids = three_that_share(&sandbox);
    for id in ids.iter().rev() {
        sandbox.ok(&format!("hbackup-server forget store {id}"));
        sandbox.ok("hbackup-check store").never_says("note");
    }
    assert_eq!(tree::files(&sandbox.path("store/spares")).len(), 0);
}

#[test]
fn nor_is_one_that_the_first_release_removed() {
    let sandbox = Sandbox::new();
    let ids = three_that_share(&sandbox);
    // Its forget removes the record, and then every empty directory in `backups/`.
    fs::remove_file(record_file(&sandbox, &ids[1])).unwrap();
    sandbox.ok("find store/backups -mindepth 1 -maxdepth 1 -type d -empty -delete");
    sandbox.ok("hbackup-check store");

    // Later losses are found again.
    let next = sandbox.backup("./store src");
    sandbox.ok("hbackup-check store");
    fs::remove_file(record_file(&sandbox, next["id"].as_str().unwrap())).unwrap();
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .never_says(&ids[1]);
}
