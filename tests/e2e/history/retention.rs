//! What prune must not take.

use hbackup_testkit::{CONFIG, Sandbox};

use super::records::{back_up, days, id, listed, move_clock};

/// A backup on each of so many days, up to yesterday.
fn nights(sandbox: &Sandbox, count: usize) -> Vec<String> {
    let mut ids = Vec::new();
    for night in 0..count {
        ids.push(back_up(sandbox, "store", &night.to_string()));
        move_clock(sandbox, &["store"], days(1));
    }
    ids
}

#[test]
fn a_bare_m_is_months_with_a_warning() {
    let sandbox = Sandbox::new();
    let ids = nights(&sandbox, 4);
    sandbox
        .ok("hbackup-server prune store --keep-within 6m -q")
        .says("6min")
        .says("6months");
    sandbox
        .ok("hbackup-server prune store --keep-within 1m2d3h -q")
        .says("1months");
    let settings = "path = \"store\"\nkeep = { within = \"6m\" }";
    sandbox.write("keep.toml", CONFIG.replace("path = \"store\"", settings));
    let daemon = sandbox.daemon_with("-p 0 -f keep.toml");
    daemon.wait_for_log("pruned ");
    daemon.stop().says("6min").says("6months");
    assert_eq!(listed(&sandbox, "store"), ids);
    sandbox
        .ok("hbackup replicate ./store ./copy --since 6m -n")
        .says("6months");
    sandbox
        .ok("hbackup-server prune store --keep-within 6min")
        .never_says("months");
    assert_eq!(listed(&sandbox, "store"), ids[2..]);
}

#[test]
fn the_counts_that_mean_all_in_restic_and_borg_keep_all() {
    let sandbox = Sandbox::new();
    let ids = nights(&sandbox, 3);
    for count in ["-1", "unlimited"] {
        sandbox.ok(&format!(
            "hbackup-server prune store --keep-daily {count} --keep-within 1H"
        ));
    }
    assert_eq!(listed(&sandbox, "store"), ids);
}

#[test]
fn the_window_before_a_jump_stays_until_a_window_has_passed_after_it() {
    let sandbox = Sandbox::new();
    let mut ids = nights(&sandbox, 3);
    move_clock(&sandbox, &["store"], days(13 * 365));
    ids.extend(nights(&sandbox, 2));
    sandbox.ok("hbackup-server prune store --keep-within 14d");
    assert_eq!(listed(&sandbox, "store"), ids);
    move_clock(&sandbox, &["store"], days(11));
    ids.extend(nights(&sandbox, 2));
    sandbox.ok("hbackup-server prune store --keep-within 14d");
    assert_eq!(listed(&sandbox, "store"), ids[3..]);
}

#[test]
fn complete_junk_does_not_displace_an_incomplete_backup() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/f", "real");
    sandbox.write("src/closed", "closed");
    sandbox.give_away("src");
    sandbox.chmod("src/closed", 0);
    let real = id(&sandbox
        .run("hbackup backup ./store src --json")
        .exits(3)
        .json());
    sandbox.chmod("src/closed", 0o600);
    let junk = ["1", "2", "3"].map(|text| back_up(&sandbox, "store", text));
    sandbox.ok("hbackup-server prune store --keep-yearly 7");
    let left = listed(&sandbox, "store");
    assert!(
        left.contains(&real) && left.contains(&junk[0]) && left.len() < 4,
        "{left:?}"
    );
}

#[test]
fn a_name_that_is_used_again_keeps_its_newest_when_grouped_by_source() {
    let sandbox = Sandbox::new();
    let mut last = Vec::new();
    for night in 0..3 {
        last.clear();
        for name in ["home", "var", "www"] {
            sandbox.write("mnt/f", format!("{name} {night}"));
            last.push(id(&sandbox.backup(&format!("./store mnt --name {name}"))));
        }
        move_clock(&sandbox, &["store"], days(1));
    }
    for _ in 0..2 {
        sandbox.ok("hbackup-server prune store --keep-daily 1 --group-by source");
        let left = listed(&sandbox, "store");
        assert!(left.ends_with(&last) && left.len() < 6, "{left:?}");
    }
}

#[test]
fn a_nightly_prune_does_not_keep_a_name_from_ever_having_several_backups() {
    let sandbox = Sandbox::new();
    for night in 0..2 {
        for name in ["home", "var", "www"] {
            sandbox.write("mnt/f", format!("{name} {night}"));
            sandbox.backup(&format!("./store mnt --name {name}"));
        }
        sandbox.ok("hbackup-server prune store --keep-daily 7 --group-by source");
    }
    assert_eq!(sandbox.ok("hbackup cat ./store var f").out, "var 1");
}

#[test]
fn each_source_of_a_name_that_was_not_given_keeps_its_newest() {
    let sandbox = Sandbox::new();
    for (night, place) in ["a", "b", "a"].into_iter().enumerate() {
        sandbox.write(format!("{place}/data/f"), format!("{place} {night}"));
        sandbox
            .shell(&format!("cd {place}; hbackup backup ../store data"))
            .exits(0);
        sandbox.write(format!("snapshot-{night}/f"), night.to_string());
        sandbox.backup(&format!("./store snapshot-{night} --name home"));
    }
    let of_b = id(&sandbox.list("./store data")[1]);
    let snapshot = id(&sandbox.list("./store home")[1]);
    move_clock(&sandbox, &["store"], days(1));
    sandbox.ok("hbackup-server prune store --keep-yearly 1");
    assert_eq!(
        sandbox.ok(&format!("hbackup cat ./store {of_b} f")).out,
        "b 1"
    );
    assert!(!listed(&sandbox, "store").contains(&snapshot));
}

#[test]
fn snapshots_under_a_given_name_that_ends_their_paths_are_one_history_in_a_copy_too() {
    let sandbox = Sandbox::new();
    let mut records = Vec::new();
    for night in 0..4 {
        sandbox.write(format!("snapshots/{night}/home/f"), night.to_string());
        let line =
            format!("cd snapshots/{night}; hbackup backup ../../store home --name home --json");
        records.push(sandbox.shell(&line).exits(0).json());
    }
    assert_eq!(
        records[3]["source"],
        sandbox.path("snapshots/3/home").to_str().unwrap()
    );
    sandbox.ok("hbackup replicate ./store ./copy");
    for store in ["store", "copy"] {
        sandbox.ok(&format!("hbackup-server prune {store} --keep-yearly 1"));
        let left = listed(&sandbox, store);
        assert!(
            left.len() <= 2 && left.last() == Some(&id(&records[3])),
            "{left:?}"
        );
        sandbox.ok(&format!("hbackup-check {store}"));
    }
}
