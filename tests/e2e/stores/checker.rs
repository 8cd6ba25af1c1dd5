//! The checker calls all damage damage, and nothing else.

use std::fs;

use hbackup_testkit::{Sandbox, store, tree};

fn only_file(sandbox: &Sandbox, area: &str) -> std::path::PathBuf {
    let mut files = tree::files(&sandbox.path("store").join(area));
    assert_eq!(files.len(), 1, "{files:?}");
    files.remove(0)
}

#[test]
fn repair_exits_0_only_if_the_next_check_would() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "a");
    sandbox.backup("./store src");
    fs::write(only_file(&sandbox, "trees"), "").unwrap();
    sandbox.ok("hbackup-check store --repair").says("repaired");
    sandbox.ok("hbackup-check store");

    fs::write(only_file(&sandbox, "trees"), "").unwrap();
    fs::remove_file(only_file(&sandbox, "backups")).unwrap();
    sandbox
        .run("hbackup-check store --repair")
        .exits(4)
        .says("adopt");
    sandbox.run("hbackup-check store").exits(4);
    sandbox.ok("hbackup-server adopt store src");
    sandbox.ok("hbackup-check store --repair");
    sandbox.ok("hbackup-check store");
}

#[test]
fn a_record_marker_or_manifest_that_may_not_be_read_is_no_damage() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/a", "a");
    sandbox.give_away("src");
    sandbox.backup("./store src");
    for area in ["backups", "trees", "manifests"] {
        let file = only_file(&sandbox, area);
        sandbox.chmod(&file, 0);
        let ran = sandbox.run("hbackup-check store").exits(1);
        ran.says("Permission denied").never_says("damage");
        sandbox.chmod(&file, 0o644);
        assert_eq!(tree::files(&sandbox.path("store/damaged")).len(), 0);
    }
}

#[test]
fn a_lack_of_descriptors_is_no_damage() {
    let sandbox = Sandbox::new();
    sandbox.write(format!("src/{}a", "deep/".repeat(20)), "a");
    sandbox.backup("./store src");
    let mut codes = Vec::new();
    for limit in 5..=64 {
        let ran = sandbox.shell(&format!("ulimit -n {limit}; exec hbackup-check store"));
        codes.push(ran.code);
        if ran.code != 0 {
            ran.exits(1).says("ulimit -n").never_says("damage:");
        }
    }
    assert!(codes.contains(&0) && codes.contains(&1), "{codes:?}");
    assert_eq!(tree::files(&sandbox.path("store/damaged")).len(), 0);
}

#[test]
fn a_stray_directory_is_named_even_if_it_cannot_be_listed() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/a", "a");
    sandbox.give_away("src");
    sandbox.backup("./store src");
    sandbox.ok("mkdir store/data/src/closed");
    sandbox.chmod("store/data/src/closed", 0);
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .says("closed: data/src has it, but the backup does not");
    sandbox.chmod("store/data/src/closed", 0o755);
}

#[test]
fn a_repair_tells_two_series_with_one_id_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("a/x", "lost in both");
    sandbox.write("a/y", "sound");
    sandbox.write("b/y", "lost in both");
    let of_a = sandbox.backup("./elsewhere a");
    let of_b = sandbox.backup("./elsewhere b");
    store::edit_record(&sandbox.path("elsewhere"), &of_b, "id", of_a["id"].clone());
    let [id_of_a, id_of_b] = [&of_a, &of_b].map(|record| record["id"].as_str().unwrap());
    for file in tree::files(&sandbox.path("elsewhere/backups")) {
        if file.ends_with(format!("{id_of_b}.json")) {
            fs::rename(&file, file.with_file_name(format!("{id_of_a}.json"))).unwrap();
        }
    }
    sandbox.ok("hbackup replicate ./elsewhere ./store");

    sandbox.ok("rm store/data/a/x store/data/b/y");
    sandbox.run("hbackup-check store").exits(4);
    sandbox.backup("./store b --name third");
    assert_eq!(sandbox.read("store/data/a/x"), "lost in both");
    assert_eq!(sandbox.read("store/data/a/y"), "sound");
    assert_eq!(sandbox.read("store/data/b/y"), "lost in both");
    sandbox.ok("hbackup-check store");
}
