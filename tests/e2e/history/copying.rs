//! Replication beside prune, damage and leftovers.

use std::fs;

use hbackup_testkit::{Sandbox, noise, store, tree, wait_for};
use nix::sys::signal::Signal;

use super::records::{back_up, id, listed};

#[test]
fn a_torn_partial_upload_is_sent_again() {
    let sandbox = Sandbox::new();
    sandbox.write("src/big", noise(1, 8 << 20));
    sandbox.backup("./store src");
    sandbox.ok("hbackup-server init copy");
    let run = sandbox.start("hbackup replicate ./store ./copy --limit-rate 2M");
    let partial = || {
        let files = tree::files(&sandbox.path("copy/staging"));
        files
            .into_iter()
            .find(|path| path.parent().unwrap().ends_with("partial"))
    };
    wait_for("an upload", || {
        partial().is_some_and(|path| path.metadata().unwrap().len() > 0)
    });
    run.kill();
    store::flip_bit(&partial().unwrap());
    sandbox
        .ok("hbackup replicate ./store ./copy")
        .never_says("damaged");
    sandbox.assert_restores("./copy", "src", "src");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_backup_that_is_removed_before_its_turn_is_passed_over() {
    let sandbox = Sandbox::new();
    let ids = ["one", "two", "three", "four"].map(|text| back_up(&sandbox, "store", text));
    // The first point at which the replication has listed the source and begun to write.
    let mut point = 0;
    let replication = loop {
        point += 1;
        sandbox
            .shell("rm -rf copy; hbackup-server init copy")
            .exits(0);
        let paused = sandbox
            .paused("hbackup replicate ./store ./copy", point)
            .unwrap();
        if fs::read_dir(sandbox.path("copy/staging"))
            .unwrap()
            .next()
            .is_some()
        {
            break paused;
        }
    };
    sandbox.ok(&format!(
        "hbackup-server forget store {} {}",
        ids[1], ids[2]
    ));
    replication.signal(Signal::SIGCONT);
    replication
        .wait()
        .exits(0)
        .says("passed over")
        .never_says("trying again");
    assert_eq!(listed(&sandbox, "copy"), listed(&sandbox, "store"));
}

#[test]
fn only_backups_that_can_repair_a_mark_go_again() {
    let sandbox = Sandbox::new();
    let ids = ["pruned", "repairable", "sound"].map(|text| back_up(&sandbox, "store", text));
    sandbox.ok("hbackup replicate ./store ./copy");
    sandbox.ok(&format!("hbackup-server forget store {}", ids[0]));
    for text in ["pruned", "repairable"] {
        store::flip_bit(&store::object(&sandbox.path("copy"), text.as_bytes()));
    }
    sandbox.run("hbackup-check copy").exits(4);
    let copied = sandbox.ok("hbackup replicate ./store ./copy --json").json();
    assert_eq!(
        copied
            .as_array()
            .unwrap()
            .iter()
            .map(id)
            .collect::<Vec<_>>(),
        ids[1..2]
    );
    assert_eq!(
        sandbox.ok(&format!("hbackup cat ./copy {} f", ids[1])).out,
        "repairable"
    );
    sandbox
        .ok("hbackup replicate ./store ./copy")
        .says("0 backups of 2");
}

#[test]
fn what_a_file_manager_leaves_is_no_tree_without_a_record() {
    let sandbox = Sandbox::new();
    let ids = ["one", "two"].map(|text| back_up(&sandbox, "store", text));
    for path in [
        "data/.DS_Store".to_owned(),
        format!("data/{}/.DS_Store", ids[1]),
        "data/@eaDir/src/SYNOINDEX_MEDIA_INFO".to_owned(),
        "backups/@eaDir/index".to_owned(),
    ] {
        sandbox.write(format!("store/{path}"), "litter");
    }
    sandbox
        .ok("hbackup replicate ./store ./copy")
        .never_says("without a record");
    sandbox
        .ok("hbackup list ./store")
        .never_says("without a record");
}

#[test]
fn the_bar_counts_what_has_been_sent_of_all_that_will_be() {
    let sandbox = Sandbox::new();
    for night in 0..2 {
        sandbox.write("src/big", noise(night, 4 << 20));
        sandbox.backup("./store src");
    }
    let mut terminal = sandbox
        .on_terminal("TERM=xterm NO_COLOR=1 hbackup replicate ./store ./copy --limit-rate 1M");
    // Part of the first backup is done, and the total already has the second.
    let is_part_way = |screen: String| {
        screen
            .split("] ")
            .any(|sizes| match sizes.split_once(" MiB of 8.0 MiB") {
                Some((done, _)) => done.parse::<f64>().is_ok_and(|done| done < 4.0),
                None => false,
            })
    };
    wait_for("the bar to move", || {
        is_part_way(terminal.screen()) || terminal.has_ended()
    });
    assert!(is_part_way(terminal.screen()), "{}", terminal.screen());
}
