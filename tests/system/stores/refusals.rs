//! What the store's file system refuses is backed up all the same.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::symlink;

use hbackup_testkit::{Sandbox, noise, store, tree};

use super::volume::{Kind, Volume};

/// Takes `src` through a store on `disk`, and on through one that refuses nothing.
fn assert_nothing_is_lost(sandbox: &Sandbox) {
    let first = sandbox.backup("./disk/store src");
    assert_eq!(first["state"], "complete");
    sandbox
        .ok("hbackup-check disk/store --read-only")
        .never_says("note");
    sandbox
        .ok("hbackup-check disk/store --repair")
        .never_says("repaired");
    assert_eq!(sandbox.backup("./disk/store src")["tree"], first["tree"]);
    sandbox.write("src/later", "later");
    assert_eq!(sandbox.backup("./disk/store src")["uploaded_bytes"], 5);
    sandbox.ok(&format!(
        "hbackup-server forget disk/store {}",
        first["id"].as_str().unwrap()
    ));
    sandbox.assert_restores("./disk/store", "src", "src");

    sandbox.ok("hbackup replicate ./disk/store ./copy");
    sandbox.ok("hbackup replicate ./copy ./disk/second");
    for store in ["./copy", "./disk/second"] {
        sandbox
            .ok(&format!("hbackup-check {store}"))
            .never_says("note");
        sandbox.assert_restores(store, "src", "src");
    }
}

#[test]
fn a_symlink_that_is_too_long_for_xfs_lives_in_the_manifest() {
    let sandbox = Sandbox::new();
    let _volume = Volume::new(&sandbox, Kind::Xfs);
    sandbox.write("src/a", "a");
    for length in [1023, 1024, 4095] {
        symlink("x".repeat(length), sandbox.path(format!("src/{length}"))).unwrap();
    }
    assert_nothing_is_lost(&sandbox);
    sandbox.backup("./disk/store src/1024 --name alone");
    sandbox.assert_restores("./disk/store", "alone", "src/1024");
    sandbox.ok("hbackup-check disk/store");

    // A symlink that the file system took is still missed.
    tree::remove(&sandbox.path("disk/store/data/src/1023"));
    sandbox
        .run("hbackup-check disk/store")
        .exits(4)
        .says("1023: it is missing");
}

#[test]
fn names_that_ntfs_refuses_are_kept_and_repaired() {
    let sandbox = Sandbox::new();
    let _volume = Volume::new(&sandbox, Kind::Ntfs);
    let large = noise(1, 300_000);
    for name in [
        &b"12:30"[..],
        b"aux.c",
        b"latin-1 \xe9",
        b"what?/inner/why?",
    ] {
        sandbox.write(sandbox.path("src").join(OsStr::from_bytes(name)), name);
    }
    sandbox.write("src/what?/large", &large);
    sandbox.write("src/what?/large again:", &large);
    symlink("aux.c", sandbox.path("src/link*")).unwrap();
    assert_nothing_is_lost(&sandbox);

    store::flip_bit(&store::object(&sandbox.path("disk/store"), &large));
    sandbox
        .run("hbackup-check disk/store")
        .exits(4)
        .says("what?/large");
    sandbox.backup("./disk/store src");
    sandbox.ok("hbackup-check disk/store");
}
