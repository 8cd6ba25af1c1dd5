//! `prune` and `forget`. The rules themselves are tested beside their code.

use std::time::{Duration, SystemTime};

use hbackup_testkit::{CONFIG, Sandbox, noise, store, tree, wait_for};

/// Three versions, each with 1000 bytes of its own. Returns their ids.
fn history(sandbox: &Sandbox) -> Vec<String> {
    sandbox.write("src/shared", noise(9, 1 << 20));
    let night = |night| {
        sandbox.write("src/own", noise(night, 1000));
        sandbox.backup("./store src")["id"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    (0..3).map(night).collect()
}

fn ids(sandbox: &Sandbox) -> Vec<String> {
    sandbox
        .list("./store")
        .iter()
        .map(|record| record["id"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_dry_run_says_why_and_foretells_what_is_freed() {
    let sandbox = Sandbox::new();
    let all = history(&sandbox);
    sandbox
        .ok("hbackup-server prune store")
        .says("removed 0 backups");
    let before = tree::snapshot(&sandbox.path("store"));
    let plan = sandbox
        .ok("hbackup-server prune store --keep-yearly 2 --dry-run")
        .says("yearly")
        .says("newest");
    plan.says(&format!("remove  {}", all[1]))
        .says("would remove 1 backup and free 1000 B");
    assert_eq!(
        sandbox
            .ok(&format!(
                "hbackup-server forget store {} -n --json",
                all.join(" ")
            ))
            .json()["freed_bytes"],
        (1 << 20) + 3000
    );
    tree::assert_same(&tree::snapshot(&sandbox.path("store")), &before);
    sandbox
        .ok("hbackup-server prune store --keep-yearly 2")
        .says("freed 1000 B");
    assert_eq!(ids(&sandbox), [all[0].clone(), all[2].clone()]);
    sandbox.ok("hbackup-check store");
    sandbox.ok(&format!("hbackup-server forget store {}", all[2]));
    assert_eq!(
        sandbox.shell("readlink store/backups/*/latest").out,
        "../../data/src\n"
    );
    sandbox.ok(&format!("hbackup-server forget store {}", all[0]));
    for area in [
        "data",
        "hashed_file",
        "manifests",
        "trees",
        "backups",
        "staging",
    ] {
        assert_eq!(
            tree::paths(&sandbox.path("store").join(area)).len(),
            1,
            "{area}"
        );
    }
    // The client's cache still speaks of what is gone.
    sandbox.backup("./store src");
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn a_shared_tree_goes_with_its_last_record() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    (0..2).for_each(|_| drop(sandbox.backup("./store src")));
    for (id, stays) in ids(&sandbox).iter().zip([true, false]) {
        sandbox.ok(&format!("hbackup-server forget store {id}"));
        assert_eq!(sandbox.exists("store/data/src/a"), stays);
        sandbox.ok("hbackup-check store");
    }
}

#[test]
fn forget_removes_nothing_unless_every_id_is_clear() {
    let sandbox = Sandbox::new();
    let all = history(&sandbox);
    for (other, code) in [("@1999", 1), ("@2", 2), ("src", 2), ("''", 2)] {
        sandbox
            .run(&format!("hbackup-server forget store {} {other}", all[0]))
            .exits(code);
    }
    assert_eq!(ids(&sandbox), all);
}

#[test]
fn forget_chooses_between_equal_ids_by_user_and_host() {
    let sandbox = Sandbox::new();
    sandbox.write("src/f", "one");
    let id = sandbox.backup("./left src --host left")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    sandbox.ok("hbackup replicate ./left ./store");
    let record = sandbox.backup("./right src --host right");
    store::edit_record(&sandbox.path("right"), &record, "id", id.as_str().into());
    let named = |path: &std::path::PathBuf| path.extension().is_some_and(|it| it == "json");
    let file = tree::files(&sandbox.path("right/backups"))
        .into_iter()
        .find(named)
        .unwrap();
    std::fs::rename(&file, file.with_file_name(format!("{id}.json"))).unwrap();
    sandbox.ok("hbackup replicate ./right ./store");
    let forget = format!("hbackup-server forget store {id}");
    sandbox
        .run(&forget)
        .exits(2)
        .says("host left")
        .says("host right");
    sandbox.run(&format!("{forget} --user nobody")).exits(1);
    sandbox.ok(&format!("{forget} --user default --host left"));
    let left = sandbox.list("./store");
    assert!(left.len() == 1 && left[0]["host"] == "right");
    sandbox.assert_restores("./store", &id, "src");
    sandbox.ok("hbackup-check store");
}

#[test]
fn prune_passes_over_a_backup_in_use_and_forget_waits_for_it() {
    let sandbox = Sandbox::new();
    let all = history(&sandbox);
    let mut command = sandbox.command(&format!("hbackup cat ./store {} shared", all[1]));
    // More than a pipe holds, so that the reader stays in the middle of the backup.
    let reader = command
        .stdout(std::process::Stdio::piped())
        .spawn()
        .unwrap();
    let record = tree::files(&sandbox.path("store/backups"))
        .into_iter()
        .find(|it| it.to_str().unwrap().contains(&all[1]))
        .unwrap();
    wait_for("the reader's lock", || {
        std::fs::File::open(&record).unwrap().try_lock().is_err()
    });
    sandbox
        .ok("hbackup-server prune store --keep-yearly 2 --json")
        .says("in use");
    let mut forget = sandbox.start(&format!("hbackup-server forget store {}", all[1]));
    sandbox.backup("./store src");
    assert!(!forget.has_ended() && record.exists());
    assert!(reader.wait_with_output().unwrap().stdout == noise(9, 1 << 20));
    forget.wait().exits(0);
    assert!(!record.exists());
}

#[test]
fn an_unreadable_record_or_manifest_stops_the_removal_of_objects() {
    for area in ["backups", "manifests"] {
        let sandbox = Sandbox::new();
        sandbox.write("other/a", "other");
        let other = sandbox.backup("./store other");
        let victim = tree::files(&sandbox.path("store").join(area)).remove(0);
        let all = history(&sandbox);
        store::truncate(&victim);
        sandbox
            .run(&format!("hbackup-server forget store {}", all[0]))
            .exits(4)
            .says("no content is removed");
        assert_eq!(store::objects(&sandbox.path("store")).len(), 5);
        sandbox.ok(&format!(
            "hbackup-server forget store {}",
            other["id"].as_str().unwrap()
        ));
        assert!(!store::object(&sandbox.path("store"), &noise(0, 1000)).exists());
    }
}

#[test]
fn an_interrupted_backups_uploads_stay_for_a_week() {
    let sandbox = Sandbox::new();
    sandbox.write("src/big", noise(1, 8 << 20));
    let run = sandbox.start("hbackup backup ./store src --limit-rate 2M");
    let partial = || {
        tree::files(&sandbox.path("store/staging"))
            .into_iter()
            .find(|it| it.parent().unwrap().ends_with("partial"))
    };
    wait_for("an upload", || partial().is_some());
    sandbox.ok("hbackup-server prune store");
    run.kill();
    sandbox.ok("hbackup-server prune store");
    let staging = partial().unwrap().ancestors().nth(2).unwrap().to_owned();
    std::fs::File::open(&staging)
        .unwrap()
        .set_modified(SystemTime::now() - Duration::from_secs(8 * 86_400))
        .unwrap();
    sandbox
        .ok("hbackup-server prune store")
        .says("1 interrupted run");
    assert!(!staging.exists());
}

#[test]
fn keep_makes_the_daemon_prune() {
    let sandbox = Sandbox::new();
    let all = history(&sandbox);
    sandbox.write(
        "keep.toml",
        CONFIG.replace(
            "path = \"store\"",
            "path = \"store\"\nkeep = { yearly = 2 }",
        ),
    );
    sandbox
        .daemon_with("-p 0 -f keep.toml")
        .wait_for_log("removed 1 backup");
    assert!(!ids(&sandbox).contains(&all[1]));
}

#[test]
fn a_subset_that_skipped_a_file_stays_a_subset_and_is_no_success() {
    let sandbox = Sandbox::unprivileged();
    ["read", "closed"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), name));
    sandbox.give_away("src");
    sandbox.chmod("src/closed", 0);
    let record = sandbox
        .run("hbackup backup ./store src -t 1 --json")
        .exits(3)
        .json();
    assert_eq!(
        (record["state"].as_str(), record["skipped"].as_u64()),
        (Some("subset"), Some(1))
    );
    sandbox.run("hbackup status ./store").exits(1).says("never");
    sandbox
        .run("hbackup restore ./store src out")
        .exits(3)
        .says("is a subset")
        .says("out/closed");
    sandbox.chmod("src/closed", 0o600);
    sandbox.backup("./store src");
    sandbox
        .ok("hbackup-server prune store --keep-daily 1")
        .says("removed 0 backups");
}
