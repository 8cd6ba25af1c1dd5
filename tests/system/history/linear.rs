//! No command reads the catalog once for each backup. The tests count system calls under strace.

use hbackup_testkit::Sandbox;

const FEW: usize = 12;

/// How often a command opens something in a series' directory or a marker, or lists anything.
fn reads(sandbox: &Sandbox, command: &str) -> usize {
    sandbox.ok(&format!(
        "strace -f -y -qq -o trace -e trace=openat,getdents64 {command}"
    ));
    let trace = sandbox.read("trace");
    let mut count = 0;
    for line in trace
        .lines()
        .filter(|line| line.contains("/backups") || line.contains("/trees"))
    {
        let entries = line
            .split_once("/* ")
            .and_then(|(_, rest)| rest.split_once(" entries"));
        count += match entries {
            Some((entries, _)) => entries.parse().unwrap(),
            None => 1,
        };
    }
    count
}

/// Fails unless three times the backups cost about three times as much.
#[track_caller]
fn assert_linear(cost: impl Fn(&Sandbox, usize) -> usize) {
    let [few, many] = [FEW, 3 * FEW].map(|count| cost(&Sandbox::new(), count));
    assert!(few >= FEW && many < 4 * few, "{few} reads, and then {many}");
}

fn back_up(sandbox: &Sandbox, count: usize, name: impl Fn(usize) -> String) {
    for night in 0..count {
        sandbox.write("src/f", night.to_string());
        sandbox.backup(&format!("./store src --name {}", name(night)));
    }
}

#[test]
fn replicating_and_pruning_one_series() {
    assert_linear(|sandbox, count| {
        back_up(sandbox, count, |_| "one".to_owned());
        reads(sandbox, "hbackup replicate ./store ./copy")
            + reads(sandbox, "hbackup-server prune store --keep-yearly 1")
    });
}

#[test]
fn replicating_a_series_for_each_night() {
    assert_linear(|sandbox, count| {
        back_up(sandbox, count, |night| format!("night-{night}"));
        reads(sandbox, "hbackup replicate ./store ./copy")
    });
}

#[test]
fn replicating_an_old_history_back() {
    assert_linear(|sandbox, count| {
        back_up(sandbox, count, |_| "one".to_owned());
        sandbox
            .shell("mv store copy; hbackup-server init store")
            .exits(0);
        back_up(sandbox, 2, |_| "one".to_owned());
        reads(sandbox, "hbackup replicate ./copy ./store")
    });
}

#[test]
fn replicating_two_histories_that_take_turns() {
    assert_linear(|sandbox, count| {
        for night in 0..count {
            sandbox.write("src/f", night.to_string());
            sandbox.backup(&format!("./{} src", ["store", "other"][night % 2]));
        }
        sandbox.ok("hbackup replicate ./other ./store");
        reads(sandbox, "hbackup replicate ./store ./copy")
    });
}

#[test]
fn adopting_opens_each_record_a_few_times() {
    assert_linear(|sandbox, count| {
        sandbox.ok("hbackup-server init store");
        let trees: Vec<String> = (0..count).map(|night| format!("old-{night}")).collect();
        for tree in &trees {
            sandbox.write(format!("store/data/{tree}/f"), tree);
        }
        reads(
            sandbox,
            &format!("hbackup-server adopt store {}", trees.join(" ")),
        );
        sandbox.read("trace").matches(".json\"").count()
    });
}
