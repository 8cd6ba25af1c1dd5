//! A crash and an I/O error at every step that changes the store, through the fault points that
//! debug builds have.

use hbackup_testkit::{Ledger, Sandbox, noise, store, tree};

/// For each N in turn: copies the sandbox's store and home afresh, runs `line` with a fault at its
/// Nth step, and has `verify` look at what is left. It ends when `line` has fewer steps than that.
fn at_every_step(sandbox: &Sandbox, line: &str, verify: impl Fn(&hbackup_testkit::Ran)) {
    sandbox
        .shell("mkdir saved; cp -a store home saved")
        .exits(0);
    for kind in ["crash", "error"] {
        for step in 1.. {
            sandbox
                .shell("rm -rf store home; cp -a saved/store saved/home .")
                .exits(0);
            let ran = sandbox.run(&format!("HBACKUP_FAULT={kind}:{step} {line}"));
            if !ran.err.contains("injected fault") {
                assert!(step > 8, "{ran}");
                ran.exits(0);
                break;
            }
            assert!(
                if kind == "crash" {
                    ran.code == 137
                } else {
                    [0, 1].contains(&ran.code)
                },
                "{ran}"
            );
            println!("{kind} at step {step}: {}", ran.err);
            verify(&ran);
        }
    }
}

/// A store with two versions of `src`, which has changed again since.
fn prepared() -> (Sandbox, Ledger) {
    let (sandbox, mut ledger) = (Sandbox::new(), Ledger::default());
    sandbox.write("src/sub/same", "same");
    for night in 0..2 {
        sandbox.write("src/edited", noise(night, 100));
        ledger.note(&sandbox, &sandbox.backup("./store src"), "src");
    }
    sandbox.write("src/edited", noise(2, 200_000));
    (sandbox, ledger)
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_commit_that_is_cut_off_is_all_or_nothing() {
    let (sandbox, ledger) = prepared();
    at_every_step(&sandbox, "hbackup backup ./store src --json", |ran| {
        let records = sandbox.list("./store");
        assert!(records.len() == 3 || ran.code != 0, "{ran}");
        assert!(
            ran.code != 0
                || !ran.err.contains("before syncfs") && !ran.err.contains("before fsync"),
            "{ran}"
        );
        let mut ledger = ledger.clone();
        records
            .iter()
            .skip(2)
            .for_each(|record| ledger.note(&sandbox, record, "src"));
        ledger.verify_and_carry_on(&sandbox, "./store", "src");
    });
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_removal_that_is_cut_off_is_finished_by_the_next() {
    let (sandbox, mut ledger) = prepared();
    let doomed = sandbox.backup("./store src")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let expected = tree::snapshot(&sandbox.path("src"));
    sandbox.write("src/edited", "the fourth version");
    ledger.note(&sandbox, &sandbox.backup("./store src"), "src");
    at_every_step(
        &sandbox,
        &format!("hbackup-server forget store {doomed}"),
        |ran| {
            if sandbox.list("./store").len() == 4 {
                assert_ne!(ran.code, 0);
                tree::assert_same(&sandbox.restored("./store", &doomed), &expected);
                sandbox.ok(&format!("hbackup-server forget store {doomed}"));
            }
            sandbox
                .run(&format!("hbackup ls ./store {doomed}/src/edited"))
                .exits(1);
            ledger
                .clone()
                .verify_and_carry_on(&sandbox, "./store", "src");
            assert!(!store::object(&sandbox.path("store"), &noise(2, 200_000)).exists());
            assert!(!sandbox.exists(format!("store/data/{doomed}")));
        },
    );
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_repairing_that_is_cut_off_is_done_again() {
    let (sandbox, ledger) = prepared();
    sandbox.write("src/edited", noise(1, 100));
    store::flip_bit(&sandbox.path("store/data/src/sub/same"));
    sandbox.run("hbackup-check store").exits(4);
    at_every_step(&sandbox, "hbackup backup ./store src", |_| {
        sandbox.backup("./store src");
        ledger.verify(&sandbox, "./store");
    });
}
