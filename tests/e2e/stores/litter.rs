//! What file managers and NAS indexers leave in a store is a note, and changes nothing else.

use hbackup_testkit::{Sandbox, TextClient, store, tree};

/// Leaves files and a directory in every directory of the store, as a visit to each would.
fn visit_every_directory(sandbox: &Sandbox) {
    for dir in tree::paths(&sandbox.path("store")) {
        if dir.is_dir() && !dir.is_symlink() {
            for name in [
                ".DS_Store",
                "._notes",
                "Thumbs.db",
                "@eaDir/notes/SYNOINDEX_MEDIA_INFO",
            ] {
                sandbox.write(dir.join(name), "litter");
            }
        }
    }
}

#[test]
fn litter_anywhere_in_a_store_is_a_note_and_stops_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("src/sub/a", "old");
    let first = sandbox.backup("./store src --name office/src");
    sandbox.write("src/sub/a", "new");
    let second = sandbox.backup("./store src --name office/src");
    visit_every_directory(&sandbox);

    let report = sandbox
        .ok("hbackup-check store --json")
        .says("data/.DS_Store")
        .json();
    for finding in report["findings"].as_array().unwrap() {
        assert_eq!(finding["severity"], "note", "{finding}");
    }
    sandbox
        .ok("hbackup-check store --repair")
        .never_says("repaired");
    assert_eq!(sandbox.ok("hbackup-check store -q").out, "");
    let third = sandbox.backup("./store src --name office/src");
    assert_eq!(third["tree"], second["tree"]);
    sandbox.assert_restores("./store", "office/src", "src");

    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        first["id"].as_str().unwrap()
    ));
    assert!(!store::object(&sandbox.path("store"), b"old").exists());
    sandbox.ok("hbackup-check store");
    sandbox
        .ok("hbackup replicate ./store ./copy")
        .never_says("DS_Store");
    sandbox.assert_restores("./copy", "office/src", "src");
}

#[test]
fn a_directory_with_only_litter_can_become_a_store() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "a");
    sandbox.write("store/.DS_Store", "litter");
    sandbox.write("store/@eaDir/index", "litter");
    sandbox.backup("./store src");
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn what_a_backup_holds_under_such_a_name_is_content() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/.DS_Store", "backed up");
    sandbox.backup("./store src");
    sandbox.write("store/data/.DS_Store", "litter");
    sandbox.ok("hbackup replicate ./store ./copy");

    let mut client = TextClient::logged_in(daemon.port, "writer-pw");
    client.file("Thumbs.db", b"sent by the original");
    sandbox
        .run("hbackup replicate ./store ./copy")
        .exits(3)
        .says("Thumbs.db");
    tree::remove(&sandbox.path("store/data/src/.DS_Store"));
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .says(".DS_Store: it is missing from the tree");
}
