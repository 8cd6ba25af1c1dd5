//! A file that moves while a sync scans the folder is not taken for deleted.

use std::fs::{self, File};

use hbackup_testkit::{Sandbox, wait_for};
use nix::sys::signal::Signal;

use crate::sync::{auto, line, pair};

#[test]
fn a_file_that_moves_to_where_the_scan_has_been_stays_on_other_machines() {
    let sandbox = pair(Sandbox::new(), "early/other late/f");
    // Hashing these holds the scan up between the two folders.
    let ballast: Vec<_> = (0..64)
        .map(|n| sandbox.path(format!("a/holds-up-{n}")))
        .collect();
    for path in &ballast {
        File::create(path).unwrap().set_len(500_000_000).unwrap();
    }
    let run = sandbox.start(&line("a --auto"));
    let bytes_read = || {
        let counters = fs::read_to_string(format!("/proc/{}/io", run.child.id())).unwrap();
        let first = counters.lines().next().unwrap();
        first
            .strip_prefix("rchar: ")
            .unwrap()
            .parse::<u64>()
            .unwrap()
    };
    wait_for("the hashing to be under way", || bytes_read() > 20_000_000);
    run.signal(Signal::SIGSTOP);
    fs::rename(sandbox.path("a/late/f"), sandbox.path("a/early/f")).unwrap();
    for path in &ballast {
        File::create(path).unwrap();
    }
    run.signal(Signal::SIGCONT);
    run.wait().exits(0);
    auto(&sandbox, "b");
    assert!(sandbox.exists("b/early/f") || sandbox.exists("b/late/f"));
}
