//! A prune that is cut short. It needs the fault points of a debug build.

use hbackup_testkit::{CONFIG, Sandbox, wait_for};

use super::records::{back_up, days, id, listed, move_clock};

const PRUNE: &str = "hbackup-server prune store --keep-within 1s";

/// Five backups in `full`, a day apart, of which `PRUNE` removes the first three.
fn five_backups(sandbox: &Sandbox) -> Vec<serde_json::Value> {
    for night in 0..5 {
        back_up(sandbox, "full", &night.to_string());
        move_clock(sandbox, &["full"], days(1));
    }
    sandbox.list("./full")
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn wherever_prune_is_killed_it_has_named_what_went_and_deleted_no_tree_before_retiring_all() {
    let sandbox = Sandbox::new();
    let records = five_backups(&sandbox);
    let mut has_seen_all_retired = false;
    for point in 1.. {
        sandbox.shell("rm -rf store; cp -a full store").exits(0);
        let ran = sandbox.run(&format!("HBACKUP_FAULT=crash:{point} {PRUNE}"));
        let left = listed(&sandbox, "store");
        for record in records.iter().filter(|record| !left.contains(&id(record))) {
            assert!(ran.out.contains(&id(record)), "{ran}");
        }
        let is_whole = |record: &serde_json::Value| {
            sandbox.exists(format!("store/{}/f", record["tree"].as_str().unwrap()))
        };
        if !records.iter().all(is_whole) {
            assert_eq!(left.len(), 2, "at point {point}");
            break;
        }
        has_seen_all_retired |= left.len() == 2;
    }
    assert!(has_seen_all_retired);
    sandbox.ok("hbackup-check store");
    sandbox.ok(PRUNE);
    sandbox.ok("hbackup-check store").never_says("note");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_daemon_that_dies_while_it_prunes_has_logged_each_removal() {
    let sandbox = Sandbox::new();
    let records = five_backups(&sandbox);
    let settings = "path = \"store\"\nkeep = { within = \"1s\" }";
    sandbox.write("keep.toml", CONFIG.replace("path = \"store\"", settings));
    for point in 1.. {
        sandbox.shell("rm -rf store; cp -a full store").exits(0);
        let mut daemon = sandbox.start(&format!(
            "HBACKUP_FAULT=crash:{point} hbackup-server --bind 127.0.0.1 --state-dir state -p 0 \
             -f keep.toml"
        ));
        wait_for("the prune to end", || {
            daemon.has_ended() || daemon.err().contains("pruned ")
        });
        let log = daemon.kill().err;
        let left = listed(&sandbox, "store");
        for record in records.iter().filter(|record| !left.contains(&id(record))) {
            assert!(log.contains(&id(record)), "{log}");
        }
        if left.len() <= 3 {
            break;
        }
    }
}
