//! `--limit-rate` holds back what a command receives. A slow machine only adds to these times.

use std::fs;
use std::time::{Duration, Instant};

use hbackup_testkit::{Sandbox, noise};

#[test]
fn what_is_fetched_takes_at_least_as_long_as_the_rate_demands() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let remote = daemon.remote("admin");
    sandbox.write("a/f", noise(1, 300_000));
    fs::create_dir(sandbox.path("b")).unwrap();
    sandbox.ok(&format!("hbackup sync {remote} a --name n --auto"));
    for fetch in [
        format!("restore {remote} n out"),
        format!("cat {remote} n f"),
        format!("sync {remote} b --name n --auto"),
        "restore ./store n direct".to_owned(),
    ] {
        let started = Instant::now();
        sandbox.ok(&format!("hbackup {fetch} --limit-rate 200K"));
        assert!(started.elapsed() > Duration::from_millis(1200), "{fetch}");
    }
    for copy in ["out/f", "b/f", "direct/f"] {
        assert!(
            fs::read(sandbox.path(copy)).unwrap() == noise(1, 300_000),
            "{copy}"
        );
    }
}
