//! A store that has lost its disk is not made anew, however its path is spelt.

use std::fs;
use std::os::unix::ffi::OsStrExt;

use hbackup_testkit::{Sandbox, sha256, tree};

/// Leaves `disk` an empty directory, as unmounting it would.
fn lose_the_disk(sandbox: &Sandbox) {
    tree::remove(&sandbox.path("disk"));
    fs::create_dir(sandbox.path("disk")).unwrap();
}

fn sandbox_with_a_disk() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "a");
    sandbox.shell("mkdir disk; ln -s disk link").exits(0);
    sandbox
}

#[track_caller]
fn assert_refused(sandbox: &Sandbox, spelling: &str) {
    let script = format!("cd src; hbackup backup {spelling} . --name src");
    sandbox.shell(&script).exits(1).says("is its disk mounted?");
    assert_eq!(tree::paths(&sandbox.path("disk")).len(), 1);
}

#[test]
fn a_store_is_known_by_any_spelling() {
    for below in ["", "/store"] {
        for first in ["./disk", "./link", "./src/../disk"] {
            let sandbox = sandbox_with_a_disk();
            sandbox.backup(&format!("{first}{below} src"));
            lose_the_disk(&sandbox);
            for later in ["../disk", "../link", "../src/../link/."] {
                assert_refused(&sandbox, &format!("{later}{below}"));
            }
        }
    }
}

#[test]
fn what_the_first_release_remembered_counts_under_another_spelling() {
    let sandbox = sandbox_with_a_disk();
    let spelling = sandbox.path("src/../link");
    let spelling = spelling.as_os_str().as_bytes();
    let entry = format!("home/.local/state/hbackup/stores/{}", sha256(spelling));
    sandbox.write(entry, [spelling, b"\n"].concat());
    assert_refused(&sandbox, "../disk");
    sandbox.ok("hbackup-server init disk");
    sandbox.backup("./disk src");
}

#[test]
fn making_a_new_store_is_said() {
    let sandbox = sandbox_with_a_disk();
    for store in ["./disk", "./missing"] {
        let first = sandbox.ok(&format!("hbackup backup {store} src --json"));
        assert!(first.err.contains("new store"), "{first}");
        assert_eq!(first.json()["files"], 1);
        sandbox
            .ok(&format!("hbackup backup {store} src"))
            .never_says("new store");
    }
    sandbox
        .ok("hbackup replicate ./disk ./copy")
        .says("new store");
    let quiet = sandbox.ok("hbackup backup ./another src -q");
    assert_eq!(quiet.out + &quiet.err, "");
}
