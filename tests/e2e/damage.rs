//! Each kind of damage in each place: it is named, it harms no other backup, and it is repaired.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hbackup_testkit::{Sandbox, noise, store, tree};
use serde_json::Value;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Place {
    Object,
    TreeEntry,
    Manifest,
    Record,
}

type Damage = fn(&Path);

const KINDS: [(&str, Damage); 4] = [
    ("flip", store::flip_bit),
    ("truncate", store::truncate),
    ("delete", tree::remove),
    ("stray", |path| {
        fs::write(path.with_file_name("stray"), "somebody's file").unwrap()
    }),
];

fn id(record: &Value) -> &str {
    record["id"].as_str().unwrap()
}

fn locate(sandbox: &Sandbox, place: Place, record: &Value) -> PathBuf {
    let named = |area: &str, name: &str| {
        tree::files(&sandbox.path("store").join(area))
            .into_iter()
            .find(|path| path.to_str().unwrap().contains(name))
            .unwrap()
    };
    match place {
        Place::Object => store::object(&sandbox.path("store"), &noise(1, 200_000)),
        Place::TreeEntry => {
            // A copy in the link's place, so that the damage is to the entry alone.
            let path = sandbox.path("store/data/src/sub/victim");
            tree::remove(&path);
            fs::write(&path, noise(1, 200_000)).unwrap();
            path
        }
        Place::Manifest => named("manifests", record["manifest"].as_str().unwrap()),
        Place::Record => named("backups", id(record)),
    }
}

fn cross(place: Place) {
    for (kind, damage) in KINDS {
        let sandbox = Sandbox::new();
        sandbox.write("src/sub/victim", noise(1, 200_000));
        sandbox.write("src/fine", "fine");
        sandbox.write("other/a", "other");
        let (record, _) = (
            sandbox.backup("./store src"),
            sandbox.backup("./store other"),
        );
        damage(&locate(&sandbox, place, &record));

        let before = tree::snapshot(&sandbox.path("store"));
        let found = sandbox
            .run("hbackup-check store --read-only --json")
            .exits(4)
            .says(if kind == "stray" {
                "stray"
            } else {
                id(&record)
            });
        assert_eq!(found.json()["ok"], false);
        tree::assert_same(&tree::snapshot(&sandbox.path("store")), &before);
        if kind != "stray" && matches!(place, Place::Object | Place::TreeEntry) {
            found.says("sub/victim");
        }
        sandbox.assert_restores("./store", "other", "other");
        // A restore is right or says that it is not.
        match sandbox.run("hbackup restore ./store src out") {
            ran if ran.code == 0 => tree::assert_same(
                &tree::snapshot(&sandbox.path("out")),
                &tree::snapshot(&sandbox.path("src")),
            ),
            ran => drop(ran.exits(4)),
        }
        sandbox.run("hbackup-server prune store --keep-daily 1");

        sandbox.run("hbackup-check store").exits(4);
        let next = sandbox.backup("./store src");
        match (kind, place) {
            ("stray", _) => assert_eq!(
                sandbox
                    .ok("hbackup-check store --repair")
                    .out
                    .matches("strays/")
                    .count(),
                1
            ),
            (_, Place::Record) => drop(sandbox.ok("hbackup-server adopt store src")),
            _ => {}
        }
        sandbox.ok("hbackup-check store");
        [&record, &next]
            .iter()
            .for_each(|record| sandbox.assert_restores("./store", id(record), "src"));
        store::assert_truthful(&sandbox.path("store"));
        assert_eq!(
            tree::files(&sandbox.path("store/damaged")).len(),
            0,
            "{kind} in {place:?}"
        );
        assert!(fs::read(sandbox.path("store/data/src/sub/victim")).unwrap() == noise(1, 200_000));
    }
}

#[test]
fn damage_to_an_object() {
    cross(Place::Object);
}

#[test]
fn damage_to_a_tree_entry() {
    cross(Place::TreeEntry);
}

#[test]
fn damage_to_a_manifest() {
    cross(Place::Manifest);
}

#[test]
fn damage_to_a_record() {
    cross(Place::Record);
}

#[test]
fn one_upload_repairs_every_older_backup_in_place_without_root() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/victim", noise(1, 5000));
    let ids: Vec<Value> = (0..3)
        .map(|night| {
            sandbox.write("src/diary", night.to_string());
            sandbox.backup("./store src")
        })
        .collect();
    let victim = sandbox.path("store/data/src/victim");
    let inode = victim.metadata().unwrap().ino();
    store::flip_bit(&victim);
    sandbox.ok("hbackup-check store --quick");
    let parts: Vec<i32> = (1..=3)
        .map(|part| {
            sandbox
                .run(&format!("hbackup-check store --part {part}/3 --read-only"))
                .code
        })
        .collect();
    assert_eq!(parts.iter().sum::<i32>(), 4);
    let found = sandbox.run("hbackup-check store").exits(4);
    assert!(
        ids.iter()
            .all(|record| found.out.contains(&format!("{}: victim", id(record))))
    );
    sandbox.run("hbackup-check store --quick").exits(4);
    assert_eq!(sandbox.backup("./store src")["uploaded_bytes"], 5000);
    assert_eq!(
        (
            victim.metadata().unwrap().ino(),
            victim.metadata().unwrap().mode() & 0o222
        ),
        (inode, 0)
    );
    sandbox.ok("hbackup-check store");
    assert_eq!(sandbox.backup("./store src")["uploaded_bytes"], 0);
}

#[test]
fn what_is_missing_or_cut_short_is_asked_for_again_with_no_check() {
    for damage in [tree::remove, store::truncate] {
        let sandbox = Sandbox::new();
        sandbox.write("src/a", noise(1, 5000));
        sandbox.backup("./store src");
        damage(&store::object(&sandbox.path("store"), &noise(1, 5000)));
        assert_eq!(sandbox.backup("./store src")["uploaded_bytes"], 5000);
        sandbox.ok("hbackup-check store");
    }
}

#[test]
fn repair_repairs_from_any_sound_copy_and_links_a_careless_copy_up_again() {
    let sandbox = Sandbox::new();
    tree::mutate(&sandbox.path("src"), &mut fastrand::Rng::with_seed(1), 60);
    sandbox.shell("mkdir -p src/dir/sub; echo kept > src/dir/sub/f; ln -s f src/dir/sub/l; echo rots > src/rots").exits(0);
    let (first, expected) = (
        sandbox.backup("./store src"),
        tree::snapshot(&sandbox.path("src")),
    );
    sandbox.write("src/second", "second");
    let second = sandbox.backup("./store src");
    sandbox.shell("cp -R store copy").exits(0);
    sandbox
        .ok("hbackup-check copy --read-only")
        .says("not links");
    sandbox
        .ok("hbackup-server prune copy --keep-within 1d")
        .says("0 objects");
    // Only the second tree keeps a sound copy of this one.
    [
        store::object(&sandbox.path("copy"), b"rots\n"),
        sandbox.path("copy/data/src/rots"),
    ]
    .iter()
    .for_each(|it| store::flip_bit(it));
    ["copy/data/src/dir", "copy/trees"]
        .iter()
        .for_each(|path| tree::remove(&sandbox.path(path)));
    sandbox.run("hbackup-check copy --read-only").exits(4);
    sandbox.ok("hbackup-check copy --repair").says("repaired");
    sandbox.ok("hbackup-check copy").never_says("not links");
    assert_eq!(
        sandbox
            .path("copy/data/src/rots")
            .metadata()
            .unwrap()
            .nlink(),
        3
    );
    tree::assert_same(&sandbox.restored("./copy", id(&first)), &expected);
    sandbox
        .ok(&format!("hbackup-server forget copy {}", id(&second)))
        .says("1 object");
    sandbox.ok("hbackup-check copy");
}

#[test]
fn a_tree_that_has_lost_its_record_is_never_pruned_and_comes_back_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    // The backup that published the tree is gone, and another shares it.
    let first = sandbox.backup("./store src");
    sandbox.chmod("src/a", 0o604);
    let record = sandbox.backup("./store src");
    sandbox.ok(&format!("hbackup-server forget store {}", id(&first)));
    tree::remove(&sandbox.path("store/backups"));
    sandbox.ok("hbackup-server prune store --keep-daily 1");
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .says("hbackup-server adopt store src");
    sandbox.ok("hbackup-server adopt store src");
    sandbox.assert_restores("./store", id(&record), "src");
}

#[test]
fn adopt_keeps_the_manifest_of_a_tree_that_has_also_lost_a_file() {
    let sandbox = Sandbox::new();
    ["a", "b"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), name));
    sandbox.chmod("src/a", 0o604);
    let record = sandbox.backup("./store src");
    tree::remove(&locate(&sandbox, Place::Record, &record));
    tree::remove(&sandbox.path("store/data/src/b"));
    sandbox
        .run("hbackup-server adopt store src")
        .exits(4)
        .says("--repair");
    sandbox.ok("hbackup-check store --repair");
    sandbox.assert_restores("./store", id(&record), "src");
}

#[test]
fn the_daemon_logs_what_a_backup_has_repaired() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", "content");
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    store::flip_bit(&sandbox.path("store/data/src/a"));
    sandbox.run("hbackup-check store").exits(4);
    sandbox.backup(&format!("{} src", daemon.remote("writer")));
    assert_eq!(
        daemon
            .log()
            .matches("repaired the damaged store/hashed_file/")
            .count(),
        1
    );
}

#[test]
fn a_name_never_quietly_gives_an_older_backup_than_its_newest() {
    for (damage, victim, code) in [
        (store::flip_bit as Damage, 1, 4),
        (tree::remove, 1, 4),
        (store::flip_bit, 0, 0),
    ] {
        let sandbox = Sandbox::new();
        let records = ["old", "new"].map(|text| {
            sandbox.write("src/a", text);
            sandbox.backup("./store src")
        });
        damage(&locate(&sandbox, Place::Record, &records[victim]));
        sandbox.run("hbackup cat ./store src a").exits(code);
    }
}

#[test]
fn a_wrong_directory_is_never_ok() {
    let sandbox = Sandbox::new();
    sandbox.write("other/file", "x");
    for path in ["home", "other", "missing", "other/file"] {
        sandbox
            .run(&format!("hbackup-check {path}"))
            .exits(1)
            .never_says("ok");
    }
}

#[test]
fn a_link_to_another_sound_object_is_damage() {
    let sandbox = Sandbox::new();
    ["a", "b"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), name));
    sandbox.backup("./store src");
    let [a, b] = ["a", "b"].map(|name| sandbox.path("store/data/src").join(name));
    fs::remove_file(&b)
        .and_then(|()| fs::hard_link(&a, &b))
        .unwrap();
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .says("its file in the tree is damaged");
}

#[test]
fn what_the_checker_may_not_open_is_an_error_and_no_damage() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/dir/a", "a");
    sandbox.give_away("src");
    sandbox.backup("./store src");
    let object = store::object(&sandbox.path("store"), b"a");
    for closed in [
        &sandbox.path("store/data/src/dir"),
        object.parent().unwrap(),
    ] {
        for mode in [0, 0o100, 0o400] {
            sandbox.chmod(closed, mode);
            let ran = sandbox.run("hbackup-check store --repair");
            sandbox.chmod(closed, 0o755);
            // A tree's directory that can be listed has shown its inodes.
            assert!(ran.code == 1 || (ran.code == 0 && mode == 0o400), "{ran}");
            assert!(tree::files(&sandbox.path("store/damaged")).is_empty());
        }
    }
}
