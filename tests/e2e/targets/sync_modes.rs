//! A sync merges a file's mode and its content separately.

use hbackup_testkit::{Sandbox, tree};

use super::mode_of;
use crate::sync::{auto, pair};

fn pair_with_mode(mode: u32) -> Sandbox {
    let sandbox = pair(Sandbox::new(), "k");
    sandbox.chmod("a/k", mode);
    auto(&sandbox, "a b");
    sandbox
}

#[test]
fn a_chmod_on_one_side_and_an_edit_on_the_other_both_arrive() {
    for order in ["a b a", "b a b"] {
        let sandbox = pair_with_mode(0o644);
        sandbox.chmod("a/k", 0o600);
        sandbox.write("b/k", "edited");
        auto(&sandbox, order);
        for path in ["a/k", "b/k"] {
            assert_eq!(sandbox.read(path), "edited", "{order}");
            assert_eq!(mode_of(&sandbox, path), 0o600, "{path} after {order}");
        }
        auto(&sandbox, "a").says("no change");
        auto(&sandbox, "b").says("no change");
    }
}

#[test]
fn the_winner_of_a_conflict_gets_the_losers_chmod() {
    for order in ["a b a", "b a b"] {
        let sandbox = pair_with_mode(0o644);
        sandbox.write("a/k", "older");
        sandbox.chmod("a/k", 0o600);
        tree::set_mtime(&sandbox.path("a/k"), 1000, 0);
        sandbox.write("b/k", "newer");
        auto(&sandbox, order);
        for path in ["a/k", "b/k"] {
            assert_eq!(sandbox.read(path), "newer", "{order}");
            assert_eq!(mode_of(&sandbox, path), 0o600, "{path} after {order}");
        }
    }
}

#[test]
fn of_two_chmods_only_what_both_allow_is_left() {
    let sandbox = pair_with_mode(0o644);
    sandbox.chmod("a/k", 0o755);
    sandbox.chmod("b/k", 0o600);
    auto(&sandbox, "a b a");
    assert_eq!(
        [mode_of(&sandbox, "a/k"), mode_of(&sandbox, "b/k")],
        [0o600; 2]
    );
}

#[test]
fn a_chmod_during_a_sync_is_not_undone() {
    let sandbox = pair_with_mode(0o644);
    sandbox.write("a/k", hbackup_testkit::noise(1, 400_000));
    auto(&sandbox, "a");
    let run = sandbox.start(&crate::sync::line("b --auto --limit-rate 100K"));
    hbackup_testkit::wait_for("the download", || sandbox.exists("b/.hbackup-sync.tmp"));
    sandbox.chmod("b/k", 0o600);
    run.wait();
    auto(&sandbox, "b a");
    assert_eq!(
        [mode_of(&sandbox, "a/k"), mode_of(&sandbox, "b/k")],
        [0o600; 2]
    );
    assert_eq!(sandbox.path("b/k").metadata().unwrap().len(), 400_000);
}
