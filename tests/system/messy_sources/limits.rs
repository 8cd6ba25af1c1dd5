//! What a source's file system allows, and a backup does not.

use std::fs::File;

use hbackup_testkit::Sandbox;
use rustix::fs::{XattrFlags, fsetxattr};

use super::Mounted;
use crate::disk::Disk;

#[test]
fn a_name_of_more_than_255_bytes_is_skipped_and_named() {
    let sandbox = Sandbox::new();
    let ntfs = "truncate -s 16M image; mkntfs -qfF image; LC_ALL=C.UTF-8 ntfs-3g image";
    let _disk = Mounted::new(&sandbox, ntfs, "src");
    let long = "漢".repeat(86);
    for name in [
        "fine",
        &long,
        &format!("{long}.iso"),
        &format!("{long}.d/inner"),
    ] {
        sandbox.write(format!("src/{name}"), "x");
    }
    let ran = sandbox
        .run("hbackup backup ./store src")
        .exits(3)
        .says("incomplete");
    ran.says("258 bytes")
        .says(&format!("{long}.iso"))
        .says("3 skipped");
    assert_eq!(sandbox.ok("hbackup cat ./store src fine").out, "x");
    sandbox.ok("hbackup-check store");
    sandbox
        .run("hbackup backup ./store src -n")
        .exits(3)
        .says(&long);
    sandbox
        .run("hbackup sync ./store src --name n --auto")
        .exits(3)
        .says(&long);
    sandbox
        .ok("hbackup backup ./store src --exclude '漢*'")
        .says("complete");
}

#[test]
fn attributes_that_cannot_be_listed_cost_only_themselves() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "src", "400M", "mkfs.xfs -q");
    sandbox.write("src/dir/file", "content");
    sandbox.ok("setfacl -m u:12345:r src/dir/file");
    for path in ["src/dir", "src/dir/file"] {
        let file = File::open(sandbox.path(path)).unwrap();
        for number in 0..400 {
            fsetxattr(
                &file,
                format!("user.{number:0200}"),
                b"",
                XattrFlags::empty(),
            )
            .unwrap();
        }
    }
    sandbox.let_age("src/dir/file");
    for path in ["src", "src", "src/dir/file"] {
        let ran = sandbox
            .run(&format!("hbackup backup ./store {path} --json"))
            .exits(3);
        assert_eq!(
            ran.says("src/dir/file: its extended attributes only")
                .json()["state"],
            "incomplete"
        );
    }
    sandbox
        .run("hbackup restore ./store src out")
        .exits(3)
        .says("out/dir/file");
    assert_eq!(sandbox.read("out/dir/file"), "content");
    sandbox.ok("getfacl out/dir/file").says("user:12345:r");
    sandbox.run("hbackup replicate ./store ./copy").exits(0);
    assert!(
        sandbox
            .list("./copy")
            .iter()
            .all(|record| record["state"] == "incomplete")
    );
    sandbox.ok("hbackup-check store");
}
