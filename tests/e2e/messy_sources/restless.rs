//! Seeded runs against a source that never holds still.

use hbackup_testkit::{Sandbox, restless, rounds};

#[test]
fn a_source_that_never_holds_still_is_saved_truly() {
    for seed in 0..rounds(2, 20) {
        restless::exercise(&Sandbox::new(), "./store", "src", seed, rounds(8, 20));
    }
}

#[test]
fn a_source_that_never_holds_still_is_saved_truly_through_a_daemon() {
    for seed in 100..100 + rounds(1, 10) {
        let sandbox = Sandbox::new();
        let daemon = sandbox.daemon();
        restless::exercise(
            &sandbox,
            &daemon.remote("writer"),
            "src",
            seed,
            rounds(8, 20),
        );
    }
}
