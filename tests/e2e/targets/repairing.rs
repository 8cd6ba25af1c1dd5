//! Damage that a read meets is marked, so that the next backup repairs it, and nothing else is.

use std::fs;

use hbackup_testkit::{Sandbox, noise, store, tree};

use crate::sync::{auto, line, pair};

fn marks(sandbox: &Sandbox) -> usize {
    tree::files(&sandbox.path("store/damaged")).len()
}

#[test]
fn an_unchanged_backup_repairs_what_a_restore_or_a_cat_has_met() {
    let sandbox = Sandbox::new();
    sandbox.write("src/small", "small");
    sandbox.write("src/large", noise(1, 400_000));
    let daemon = sandbox.daemon();
    let backup = format!("{} src", daemon.remote("writer"));
    let reader = daemon.remote("reader");
    sandbox.backup(&backup);
    for (file, read) in [
        ("small", format!("restore {reader} src out --overwrite")),
        ("large", format!("restore {reader} src out --overwrite")),
        ("large", format!("cat {reader} src large")),
    ] {
        store::flip_bit(&sandbox.path("store/data/src").join(file));
        sandbox.run(&format!("hbackup {read}")).exits(4);
        assert_eq!(marks(&sandbox), 1, "{read}");
        sandbox.backup(&backup);
        assert_eq!(marks(&sandbox), 0, "{read}");
        sandbox.assert_restores(&reader, "src", "src");
    }
    sandbox.ok("hbackup-check store");
}

#[test]
fn the_backup_that_was_read_is_repaired_too_if_its_file_was_a_copy() {
    let sandbox = Sandbox::new();
    sandbox.write("src/f", "content");
    let first = sandbox.backup("./store src");
    let id = first["id"].as_str().unwrap();
    fs::remove_file(store::object(&sandbox.path("store"), b"content")).unwrap();
    store::flip_bit(&sandbox.path("store/data/src/f"));
    sandbox.run(&format!("hbackup cat ./store {id} f")).exits(4);
    sandbox.backup("./store src");
    assert_eq!(sandbox.read("store/data/src/f"), "content");
    sandbox.ok("hbackup-check store");
}

#[test]
fn a_folder_with_no_change_repairs_what_another_could_not_receive() {
    let sandbox = pair(Sandbox::new(), "f");
    sandbox.write("a/new", "rots");
    auto(&sandbox, "a");
    store::flip_bit(&store::object(&sandbox.path("store"), b"rots"));
    sandbox.run(&line("b --auto")).exits(4).says("b/new");
    auto(&sandbox, "a").says("repair");
    auto(&sandbox, "a").never_says("repair");
    auto(&sandbox, "b");
    assert_eq!(sandbox.read("b/new"), "rots");
}

#[test]
fn a_file_that_the_server_may_not_read_is_not_called_damaged() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/closed", "closed");
    sandbox.write("src/open", "open");
    sandbox.give_away("src");
    sandbox.backup("./store src");
    sandbox.chmod("store/data/src/closed", 0);
    for read in ["restore ./store src out", "cat ./store src closed"] {
        let ran = sandbox.run(&format!("hbackup {read}"));
        ran.exits(1)
            .says("closed")
            .says("Permission denied")
            .never_says("damaged");
    }
    assert_eq!(sandbox.read("out/open"), "open");
    assert_eq!(marks(&sandbox), 0);
}
