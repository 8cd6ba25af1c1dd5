//! Restore, into awkward targets and from damaged or hostile stores.

use std::fs;
use std::os::unix::fs::symlink;

use hbackup_testkit::{Sandbox, noise, sha256, store, tree};
use serde_json::{Value, json};

#[test]
fn a_dest_that_is_not_empty_needs_overwrite_and_nothing_in_it_is_deleted() {
    let sandbox = Sandbox::new();
    ["src/a", "src/was-dir"]
        .iter()
        .for_each(|path| sandbox.write(path, "backed up"));
    ["out/a", "out/extra", "out/was-dir/mine"]
        .iter()
        .for_each(|path| sandbox.write(path, "mine"));
    sandbox.backup("./store src");
    sandbox
        .run("hbackup restore ./store src out")
        .exits(1)
        .says("--overwrite");
    sandbox
        .ok("hbackup restore ./store src out --overwrite --dry-run")
        .says("out/a\n");
    assert_eq!(sandbox.read("out/a"), "mine");
    sandbox
        .run("hbackup restore ./store src out --overwrite")
        .exits(3)
        .says("out/was-dir");
    assert_eq!(
        ["out/a", "out/extra", "out/was-dir/mine"].map(|path| sandbox.read(path)),
        ["backed up", "mine", "mine"]
    );
    assert_eq!(tree::files(&sandbox.path("out")).len(), 3);
}

#[test]
fn links_in_dest_are_replaced_and_nothing_outside_changes() {
    let sandbox = Sandbox::new();
    ["src/dir/f", "src/file", "src/linked"]
        .iter()
        .for_each(|path| sandbox.write(path, "backed up"));
    sandbox.write("src/large", noise(1, 500_000));
    ["outside/f", "out/.keep"]
        .iter()
        .for_each(|path| sandbox.write(path, "precious"));
    symlink("../outside", sandbox.path("out/dir")).unwrap();
    ["out/file", "out/large"]
        .iter()
        .for_each(|path| symlink("../outside/f", sandbox.path(path)).unwrap());
    fs::hard_link(sandbox.path("outside/f"), sandbox.path("out/linked")).unwrap();
    fs::remove_file(sandbox.path("out/.keep")).unwrap();
    let before = tree::snapshot(&sandbox.path("outside"));
    sandbox.backup("./store src");
    sandbox.ok("hbackup restore ./store src out --overwrite");
    tree::assert_same(&tree::snapshot(&sandbox.path("outside")), &before);
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&sandbox.path("src")),
    );
}

#[test]
fn read_only_directories_restore_twice_without_root() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/closed/deeper/f", "x");
    sandbox.give_away("src");
    [
        "src/closed/deeper/f",
        "src/closed/deeper",
        "src/closed",
        "src",
    ]
    .iter()
    .for_each(|path| sandbox.chmod(path, 0o500));
    sandbox.backup("./store src");
    for _ in 0..2 {
        sandbox.ok("hbackup restore ./store src out --overwrite");
        tree::assert_same(
            &tree::snapshot(&sandbox.path("out")),
            &tree::snapshot(&sandbox.path("src")),
        );
    }
}

#[test]
fn chosen_paths_come_with_their_parents_and_their_hard_links() {
    let sandbox = Sandbox::new();
    ["src/a/first", "src/b/other", "src/b/c/f"]
        .iter()
        .for_each(|path| sandbox.write(path, path));
    sandbox
        .shell("ln src/a/first src/b/c/one; ln src/a/first src/b/c/two")
        .exits(0);
    sandbox.backup("./store src");
    sandbox.ok("hbackup restore ./store src out --path /b/c/ --path b/c/f");
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out/b/c")),
        &tree::snapshot(&sandbox.path("src/b/c")),
    );
    assert_eq!(tree::files(&sandbox.path("out")).len(), 3);
    sandbox
        .run("hbackup restore ./store src none --path b/nothing")
        .exits(1)
        .says("has no b/nothing");
    assert!(!sandbox.exists("none"));
}

#[test]
fn damaged_and_missing_content_is_named_and_never_left_under_its_name() {
    let sandbox = Sandbox::new();
    for (name, len) in [
        ("fine", 10),
        ("small", 100),
        ("large", 900_000),
        ("cut", 700_000),
        ("gone", 200),
        ("unlinked", 300),
    ] {
        sandbox.write(format!("src/{name}"), noise(1, len));
    }
    sandbox.backup("./store src");
    let (in_tree, top) = (
        |name: &str| sandbox.path("store/data/src").join(name),
        sandbox.path("store"),
    );
    ["small", "large"]
        .iter()
        .for_each(|name| store::flip_bit(&in_tree(name)));
    store::truncate(&in_tree("cut"));
    [
        in_tree("gone"),
        store::object(&top, &noise(1, 200)),
        store::object(&top, &noise(1, 300)),
    ]
    .iter()
    .for_each(|it| tree::remove(it));
    sandbox
        .run("hbackup restore ./store src out")
        .exits(4)
        .says("out/small")
        .says("out/large")
        .says("out/cut")
        .says("out/gone");
    assert_eq!(
        tree::files(&sandbox.path("out")),
        [sandbox.path("out/fine"), sandbox.path("out/unlinked")]
    );
    assert!(
        sandbox
            .run("hbackup cat ./store src large")
            .exits(4)
            .says("damaged")
            .bytes
            .len()
            < 900_000
    );
}

#[test]
fn a_damaged_manifest_leaves_the_content_to_the_tree() {
    let sandbox = Sandbox::new();
    sandbox.write("src/sub/a", "content");
    sandbox.backup("./store src");
    store::flip_bit(&tree::files(&sandbox.path("store/manifests"))[0]);
    sandbox
        .run("hbackup restore ./store src out")
        .exits(4)
        .says("manifest");
    assert_eq!(sandbox.read("out/sub/a"), "content");
}

/// Replaces the one backup's manifest with these lines, as someone who can write to the store
/// could.
fn forge(sandbox: &Sandbox, lines: &[Value]) {
    let complete = |line: &Value| {
        let mut full = json!({"mode": "0755", "uid": 0, "gid": 0, "mtime": 0, "mtime_ns": 0});
        full.as_object_mut()
            .unwrap()
            .extend(line.as_object().unwrap().clone());
        format!("{full}\n")
    };
    let text: String = [json!({"path": ".", "type": "dir"})]
        .iter()
        .chain(lines)
        .map(complete)
        .collect();
    let name = sha256(text.as_bytes());
    sandbox.write(
        format!("store/manifests/{name}.jsonl.zst"),
        zstd::encode_all(text.as_bytes(), 1).unwrap(),
    );
    store::edit_record(
        &sandbox.path("store"),
        &sandbox.list("./store")[0],
        "manifest",
        name.into(),
    );
}

#[test]
fn a_hostile_manifest_cannot_reach_outside_dest() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    sandbox.write("outside/f", "precious");
    sandbox.backup("./store src");
    let before = tree::snapshot(&sandbox.path("outside"));
    let file = |path: &str| json!({"path": path, "type": "file", "size": 1, "md5": hbackup_testkit::md5(b"x"), "sha256": sha256(b"x")});
    let link = json!({"path": "l", "type": "symlink", "target": "../outside"});
    let mut linked = file("h");
    linked["hardlink"] = "l/f".into();
    for (code, lines) in [
        (0, vec![file("a")]),
        (4, vec![file("../outside/f")]),
        (4, vec![file(sandbox.path("outside/f").to_str().unwrap())]),
        (4, vec![link.clone(), file("l/f")]),
        (
            4,
            vec![
                link.clone(),
                json!({"path": "l", "type": "dir"}),
                file("l/f"),
            ],
        ),
        (0, vec![linked, link]),
    ] {
        forge(&sandbox, &lines);
        sandbox
            .run("hbackup restore ./store src out --overwrite")
            .exits(code);
        tree::assert_same(&tree::snapshot(&sandbox.path("outside")), &before);
    }
    assert_eq!(sandbox.read("out/h"), "x");
}

#[test]
fn without_root_owners_are_noted_once_setuid_goes_and_a_device_is_named() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/a", "x");
    sandbox.backup("./store src");
    let file = |path: &str| json!({"path": path, "type": "file", "mode": "6755", "size": 1, "md5": hbackup_testkit::md5(b"x"), "sha256": sha256(b"x")});
    forge(&sandbox, &[file("a"), file("b")]);
    assert_eq!(
        sandbox
            .ok("hbackup restore ./store src out")
            .err
            .matches("owners were not set")
            .count(),
        1
    );
    assert_eq!(sandbox.shell("stat -c %a out/a").out, "755\n");
    let mut attributed = file("b");
    attributed["xattrs"] = json!([{"name": "trusted.x", "value": "1"}]);
    forge(
        &sandbox,
        &[
            json!({"path": "a", "type": "block", "major": 240, "minor": 9}),
            attributed,
        ],
    );
    sandbox
        .run("hbackup restore ./store src again")
        .exits(3)
        .says("again/a")
        .says("trusted.x");
    assert_eq!(sandbox.read("again/b"), "x");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_second_restore_finishes_an_interrupted_one_and_clears_what_it_left() {
    let sandbox = Sandbox::new();
    sandbox.write("src/dir/large", noise(1, 300_000));
    sandbox.backup("./store src");
    let crash_leaves_a_file = |step: u32| {
        tree::remove(&sandbox.path("out"));
        let ran = sandbox.run(&format!(
            "HBACKUP_FAULT=crash:{step} hbackup restore ./store src out"
        ));
        assert_ne!(ran.code, 0);
        !tree::files(&sandbox.path("out")).is_empty()
    };
    assert!((1..100).any(crash_leaves_a_file) && !sandbox.exists("out/dir/large"));
    sandbox.ok("hbackup restore ./store src out --overwrite");
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&sandbox.path("src")),
    );
}
