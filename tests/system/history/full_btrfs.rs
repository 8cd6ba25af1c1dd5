//! Removal on a full disk that copies on write, where even changing a file in place needs space.

use hbackup_testkit::{Sandbox, noise};

use crate::disk::Disk;

/// Takes every block, and then what small files can still get.
const FILL: &str = "mkdir -p disk/filler; cd disk/filler
    for size in 1M 64k 4k; do dd if=/dev/zero of=$size bs=$size 2>/dev/null || sync -f .; done
    for i in $(seq 200); do echo > $i || true; done; sync -f .";

/// Four backups of 4 MiB each, and no space left. Returns their ids.
fn fill(sandbox: &Sandbox) -> Vec<String> {
    let mut ids = Vec::new();
    for night in 0..4 {
        sandbox.write("src/f", noise(night, 4 << 20));
        ids.push(
            sandbox.backup("./disk/store src")["id"]
                .as_str()
                .unwrap()
                .to_owned(),
        );
    }
    sandbox.shell(FILL);
    let rewrite = "printf x | dd of=disk/filler/1M conv=notrunc,fsync";
    sandbox.shell(rewrite).exits(1).says("No space left");
    ids
}

fn btrfs(sandbox: &Sandbox) -> Disk<'_> {
    Disk::new(sandbox, "disk", "160M", "mkfs.btrfs -q")
}

#[test]
fn prune_and_forget_free_space() {
    for command in [
        "prune disk/store --keep-yearly 1",
        "forget disk/store SECOND THIRD",
    ] {
        let sandbox = Sandbox::new();
        let disk = btrfs(&sandbox);
        let ids = fill(&sandbox);
        let used = disk.used_bytes();
        let command = command.replace("SECOND", &ids[1]).replace("THIRD", &ids[2]);
        sandbox
            .ok(&format!("hbackup-server {command}"))
            .says("removed 2 backups");
        assert!(disk.used_bytes() < used - (7 << 20));
        sandbox.ok("hbackup-check disk/store").never_says("note");
        sandbox.assert_restores("./disk/store", "src", "src");
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_removal_that_is_killed_there_leaves_no_damage() {
    let sandbox = Sandbox::new();
    let _disk = btrfs(&sandbox);
    let ids = fill(&sandbox);
    let forget = format!("hbackup-server forget disk/store {}", ids[1]);
    for point in 1.. {
        sandbox
            .run(&format!("HBACKUP_FAULT=crash:{point} {forget}"))
            .exits(137);
        sandbox.ok("hbackup-check disk/store --read-only --quick");
        if sandbox.list("./disk/store").len() == 3 {
            break;
        }
    }
    sandbox
        .ok("hbackup-server prune disk/store")
        .says("freed 4.0 MiB");
    sandbox.ok("hbackup-check disk/store").never_says("note");
}
