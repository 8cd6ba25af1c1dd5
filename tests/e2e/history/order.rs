//! The order of a series that holds more than one history, or whose clock has jumped.

use std::fs;

use hbackup_testkit::{Sandbox, store};

use super::records::{assert_newest, back_up, days, id, listed, make_store, move_clock};

/// Three backups go to `copy`. Then `store` is lost, and takes two more. Returns the five ids.
fn rebuilt(sandbox: &Sandbox) -> Vec<String> {
    make_store(sandbox, "store", 1);
    let mut ids = ["a1", "a2", "a3"]
        .map(|text| back_up(sandbox, "store", text))
        .to_vec();
    sandbox.ok("hbackup replicate ./store ./copy");
    make_store(sandbox, "store", 2);
    ids.extend(["b1", "b2"].map(|text| back_up(sandbox, "store", text)));
    ids
}

#[test]
fn separate_histories_go_by_time_whichever_way_they_arrive() {
    let sandbox = Sandbox::new();
    let ids = rebuilt(&sandbox);
    for (from, to) in [
        ("store", "third"),
        ("copy", "third"),
        ("copy", "store"),
        ("store", "copy"),
    ] {
        sandbox.ok(&format!("hbackup replicate ./{from} ./{to}"));
    }
    for store in ["store", "copy", "third"] {
        assert_eq!(listed(&sandbox, store), ids, "{store}");
        assert_newest(&sandbox, store, &ids[4], "b2");
        let status = sandbox
            .ok(&format!("hbackup status ./{store} --json"))
            .json();
        assert_eq!(status[0]["id"], ids[4]);
        sandbox.ok(&format!("hbackup-check {store}"));
    }
}

#[test]
fn prune_keeps_the_newest_of_each_history_however_often_it_runs() {
    let sandbox = Sandbox::new();
    let mut ids = rebuilt(&sandbox);
    move_clock(&sandbox, &["store", "copy"], days(800));
    sandbox.ok("hbackup replicate ./copy ./store");
    for text in ["b3", "b4"] {
        ids.push(back_up(&sandbox, "store", text));
    }
    sandbox.ok("hbackup replicate ./store ./copy");
    for store in ["store", "copy"] {
        for _ in 0..2 {
            sandbox.ok(&format!("hbackup-server prune {store} --keep-yearly 1"));
            let left = listed(&sandbox, store);
            assert!(
                left.contains(&ids[2]) && !left.contains(&ids[1]),
                "{store}: {left:?}"
            );
            assert_newest(&sandbox, store, &ids[6], "b4");
        }
    }
}

#[test]
fn a_store_that_the_first_release_left_in_the_wrong_order_comes_right() {
    let sandbox = Sandbox::new();
    let ids = rebuilt(&sandbox);
    sandbox.ok("hbackup replicate ./copy ./store");
    let third = sandbox
        .list("./store")
        .into_iter()
        .find(|record| id(record) == ids[2])
        .unwrap();
    let point_at_third = format!(
        "cd store/backups/*/; ln -sfn {}.json .newest; ln -sfn ../../{} latest",
        ids[2],
        third["tree"].as_str().unwrap()
    );
    sandbox.shell(&point_at_third).exits(0);
    assert_eq!(listed(&sandbox, "store"), ids);
    assert_eq!(sandbox.ok("hbackup cat ./store src f").out, "b2");
    sandbox.ok("hbackup-server prune store");
    assert_newest(&sandbox, "store", &ids[4], "b2");

    sandbox.shell(&point_at_third).exits(0);
    let unchanged = sandbox.backup("./store src");
    assert_eq!(unchanged["tree"], sandbox.list("./store")[4]["tree"]);
    assert_eq!(unchanged["sequence"], 4);
    assert_newest(&sandbox, "store", &id(&unchanged), "b2");
}

#[test]
fn replicas_that_the_first_release_renumbered_are_in_order() {
    let sandbox = Sandbox::new();
    let ids = rebuilt(&sandbox);
    sandbox.ok("hbackup replicate ./store ./copy");
    // It got them as a1, b1, a2, b2, a3, and put each that had the latest time after the rest.
    for record in sandbox.list("./copy") {
        let at = ids.iter().position(|known| *known == id(&record)).unwrap();
        store::edit_record(
            &sandbox.path("copy"),
            &record,
            "sequence",
            [1, 2, 3, 2, 3][at].into(),
        );
    }
    assert_eq!(listed(&sandbox, "copy"), ids);
}

#[test]
fn one_stores_backups_go_by_number_at_a_copy_that_gets_the_last_one_first() {
    let sandbox = Sandbox::new();
    let mut ids = ["one", "two"]
        .map(|text| back_up(&sandbox, "store", text))
        .to_vec();
    move_clock(&sandbox, &["store"], days(-3));
    ids.push(back_up(&sandbox, "store", "three"));
    sandbox
        .run("hbackup replicate ./store ./copy")
        .exits(1)
        .says("in the future");
    move_clock(&sandbox, &["store", "copy"], days(4));
    sandbox.ok("hbackup replicate ./store ./copy");
    assert_eq!(listed(&sandbox, "copy"), ids);
    assert_newest(&sandbox, "copy", &ids[2], "three");
}

#[test]
fn a_new_backup_is_the_newest_though_the_clock_is_behind_another_history() {
    let sandbox = Sandbox::new();
    rebuilt(&sandbox);
    sandbox.ok("hbackup replicate ./store ./copy");
    move_clock(&sandbox, &["copy"], days(-400));
    for text in ["c1", "c2"] {
        let newest = back_up(&sandbox, "copy", text);
        assert_newest(&sandbox, "copy", &newest, text);
    }
    move_clock(&sandbox, &["copy"], days(401));
    sandbox.ok("hbackup replicate ./copy ./third");
    assert_eq!(listed(&sandbox, "third"), listed(&sandbox, "copy"));
}

#[test]
fn sync_reverts_and_deletes_nothing_when_an_old_history_comes_back() {
    let sandbox = Sandbox::new();
    let sync = |folder: &str| sandbox.ok(&format!("hbackup sync ./store {folder} --name n --auto"));
    make_store(&sandbox, "store", 1);
    fs::create_dir(sandbox.path("away")).unwrap();
    for text in ["a1", "a2", "a3"] {
        sandbox.write("here/f", text);
        sync("here");
    }
    sync("away");
    sandbox.write("away/precious", "only in the old history");
    sync("away");
    sandbox.ok("hbackup replicate ./store ./copy");
    make_store(&sandbox, "store", 2);
    for text in ["b1", "b2"] {
        sandbox.write("here/f", text);
        sync("here");
    }
    sandbox.ok("hbackup replicate ./copy ./store");
    sync("here");
    assert_eq!(sandbox.read("here/f"), "b2");
    assert_eq!(fs::read_dir(sandbox.path("here")).unwrap().count(), 1);
    sandbox.write("here/new", "new");
    sync("here");
    sync("away");
    assert!(sandbox.exists("away/precious") && sandbox.exists("away/new"));
}
