//! Under a low limit on open files a command works or names the limit, and calls nothing damaged.

use hbackup_testkit::{Ran, Sandbox, noise, tree};

/// Sixty folders, several levels deep, each with a file that travels in several pieces.
fn sandbox_with_source() -> Sandbox {
    let sandbox = Sandbox::new();
    for folder in 0..60 {
        sandbox.write(format!("src/{folder}/a/b/c/large"), noise(folder, 140_000));
        sandbox.write(format!("src/{folder}/small"), folder.to_string());
    }
    sandbox
}

#[track_caller]
fn limited(sandbox: &Sandbox, limit: u32, line: &str) -> Ran {
    sandbox.shell(&format!("ulimit -n {limit}; exec {line}"))
}

#[test]
fn a_restore_fits_into_48_from_a_directory_and_from_a_daemon() {
    let sandbox = sandbox_with_source();
    let daemon = sandbox.daemon();
    sandbox.backup("./store src");
    for remote in ["./store".to_owned(), daemon.remote("reader")] {
        limited(&sandbox, 48, &format!("hbackup restore {remote} src out")).exits(0);
        let restored = tree::snapshot(&sandbox.path("out"));
        tree::assert_same(&restored, &tree::snapshot(&sandbox.path("src")));
        tree::remove(&sandbox.path("out"));
    }
}

#[test]
fn under_any_limit_a_read_works_or_names_it() {
    let sandbox = sandbox_with_source();
    sandbox.backup("./store src");
    for limit in (12..40).step_by(3) {
        for read in [
            "restore ./store src out",
            "cat ./store src 7/small",
            "find ./store small",
        ] {
            let ran = limited(&sandbox, limit, &format!("hbackup {read}")).never_says("is damaged");
            if ran.code != 0 {
                ran.exits(1).says("ulimit -n");
            } else if read.starts_with("restore") {
                assert_eq!(tree::files(&sandbox.path("out")).len(), 120, "{ran}");
            } else {
                ran.says("7");
            }
            tree::remove(&sandbox.path("out"));
        }
    }
    assert!(tree::files(&sandbox.path("store/damaged")).is_empty());
}
