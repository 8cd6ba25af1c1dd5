//! Other file systems inside a source.

use hbackup_testkit::{Sandbox, wait_for};

use super::Mounted;
use crate::disk::Disk;

const TMPFS: &str = "mount -t tmpfs tmpfs";

#[test]
fn the_kernels_file_systems_are_not_entered_unless_the_source_is_in_one() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    let _proc = Mounted::new(&sandbox, "mount -t proc proc", "src/proc");
    let _sys = Mounted::new(&sandbox, "mount -t sysfs sysfs", "src/sys");
    sandbox
        .ok("hbackup backup ./store src")
        .says("1 file")
        .says("2 mount points left out");
    assert!(sandbox.exists("store/data/src/proc"));
    sandbox
        .ok("hbackup backup ./store src -n")
        .says("out  src/proc")
        .says("2 left out");
    sandbox.backup("./store src/proc/sys/kernel/random --name random");
    assert_eq!(
        sandbox.ok("hbackup cat ./store random boot_id").out.len(),
        37
    );
}

#[test]
fn one_file_system_says_what_it_leaves_out_whatever_the_device() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "src", "200M", "mkfs.btrfs -q");
    sandbox.shell("btrfs subvolume create src/volume").exits(0);
    for path in ["src/real/a", "src/volume/b"] {
        sandbox.write(path, path);
    }
    let _other = Mounted::new(&sandbox, TMPFS, "src/other");
    let _bound = Mounted::new(&sandbox, "mount --bind src/real", "src/bound");
    let backup = "hbackup backup ./store src --one-file-system";
    sandbox
        .ok(&format!("{backup} -n"))
        .says("out  src/bound  (--one-file-system)")
        .says("out  src/other")
        .says("out  src/volume")
        .says("3 left out");
    let ran = sandbox
        .ok(backup)
        .says("1 file")
        .says("3 mount points left out");
    ran.says("src/volume, which is a subvolume");

    sandbox
        .shell("btrfs subvolume snapshot -r src src/snapshot")
        .exits(0);
    sandbox
        .ok("hbackup backup ./store src/snapshot")
        .says("src/snapshot/volume is a Btrfs subvolume that this snapshot does not hold");
}

#[test]
fn a_mount_that_may_not_be_looked_at_is_a_mount_point_like_any_other() {
    let sandbox = Sandbox::unprivileged();
    sandbox.write("src/a", "x");
    sandbox.give_away(".");
    let as_root = Sandbox::new();
    let point = sandbox.path("src/theirs").display().to_string();
    as_root
        .shell(&format!(
            "mkdir real {point}; bindfs --no-allow-other real {point}"
        ))
        .exits(0);
    let ran = sandbox.run("hbackup backup ./store src --one-file-system");
    let without = sandbox.run("hbackup backup ./store src --name all");
    as_root.ok(&format!("umount -l {point}"));
    ran.exits(0).says("1 mount point left out");
    without.exits(3).says("src/theirs");
}

#[test]
fn a_disk_that_has_gone_is_refused_or_named() {
    let sandbox = Sandbox::new();
    let disk = Mounted::new(&sandbox, TMPFS, "src/mnt");
    sandbox.write("src/mnt/a", "x");
    sandbox.backup("./store src");
    drop(disk);
    sandbox
        .run("hbackup backup ./store src")
        .exits(1)
        .says("empty");
    sandbox.write("src/mnt/NOT_MOUNTED", "");
    sandbox
        .ok("hbackup backup ./store src -q")
        .says("src/mnt had a disk mounted on it");
    assert_eq!(sandbox.ok("hbackup backup ./store src -q").err, "");
}

#[test]
fn watch_follows_disks_that_come_and_go_and_keeps_none_busy() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "below");
    let _watch = sandbox.start("hbackup watch ./store src/ --interval 50ms");
    let wait_until_saved = |text: &str| {
        wait_for(text, || {
            sandbox.run("hbackup cat ./store src a").out == text
        });
    };
    wait_until_saved("below");
    let _disk = Mounted::new(&sandbox, TMPFS, "src");
    sandbox.write("src/a", "on the disk");
    wait_until_saved("on the disk");
    wait_for("the disk to be free", || {
        sandbox.run("umount src").code == 0
    });
    wait_until_saved("below");
}
