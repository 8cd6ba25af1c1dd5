//! What a restore or a sync has reported outlives a power cut, also behind a FUSE or overlay mount.

use hbackup_testkit::{Sandbox, noise, tree};

use super::mounted::{Mounted, names, sync};
use crate::disk::Disk;

const BINDFS: &str = "bindfs disk/upper";
const OVERLAY: &str =
    "mount -t overlay -o lowerdir=lower,upperdir=disk/upper,workdir=disk/work none";

/// An ext4 disk whose journal is not committed by a timer.
fn disk(sandbox: &Sandbox) -> Disk<'_> {
    let disk = Disk::new(sandbox, "disk", "64M", "mkfs.ext4 -q");
    let script = "mount -o remount,commit=600 disk; mkdir lower disk/upper disk/work; sync -f disk";
    sandbox.shell(script).exits(0);
    disk
}

fn fill(sandbox: &Sandbox, dir: &str) {
    sandbox.write(format!("{dir}/small"), "small");
    sandbox.write(format!("{dir}/deep/large"), noise(1, 300_000));
    let script = format!("cd {dir}; mkdir -m 750 empty; ln -s small link; ln small z-linked");
    sandbox.shell(&script).exits(0);
}

#[test]
fn a_restore_into_such_a_mount_or_across_one() {
    for (mount, at) in [(BINDFS, "out"), (BINDFS, "out/sub"), (OVERLAY, "out")] {
        let sandbox = Sandbox::new();
        let disk = disk(&sandbox);
        fill(&sandbox, "src/sub");
        sandbox.backup("./store src");
        let mounted = Mounted::new(&sandbox, mount, at);
        sandbox.ok("hbackup restore ./store src out --overwrite");
        disk.cut_power();
        drop(mounted);
        disk.remount();
        let _mounted = Mounted::new(&sandbox, mount, at);
        let restored = tree::snapshot(&sandbox.path("out/sub"));
        tree::assert_same(&restored, &tree::snapshot(&sandbox.path("src/sub")));
    }
}

#[test]
fn what_a_sync_has_received_or_sent_there_is_not_deleted_by_the_next() {
    for (mount, at) in [(BINDFS, "b"), (BINDFS, "b/sub"), (OVERLAY, "b/sub")] {
        let sandbox = Sandbox::new();
        let disk = disk(&sandbox);
        fill(&sandbox, "a/sub");
        sandbox.write("a/top", "top");
        sandbox.ok(&sync("a"));
        let mounted = Mounted::new(&sandbox, mount, at);
        sandbox.write("b/sub/sent", "made here");
        sandbox.ok(&sync("b"));
        let before = names(&sandbox, "b");
        disk.cut_power();
        drop(mounted);
        disk.remount();
        let _mounted = Mounted::new(&sandbox, mount, at);
        sandbox.ok(&sync("b")).says("no change");
        sandbox.ok(&sync("a"));
        assert_eq!(names(&sandbox, "a"), before);
        assert_eq!(sandbox.read("a/sub/sent"), "made here");
    }
}

#[test]
fn a_write_that_fails_behind_an_overlay_fails_the_restore() {
    let sandbox = Sandbox::new();
    sandbox.write("src/large", noise(1, 12 << 20));
    sandbox.backup("./store src");
    let _small = Mounted::new(&sandbox, "mount -t tmpfs -o size=12M none", "small");
    sandbox
        .shell("truncate -s 64M small/img; mkfs.ext4 -q small/img")
        .exits(0);
    let _disk = Mounted::new(&sandbox, "mount -o loop small/img", "disk");
    sandbox
        .shell("mkdir lower disk/upper disk/work; sync -f disk")
        .exits(0);
    let _overlay = Mounted::new(&sandbox, OVERLAY, "out");
    sandbox
        .run("hbackup restore ./store src out")
        .exits(1)
        .says("out/large");
}

#[test]
fn what_hsync_has_pulled_is_whole_and_has_its_times() {
    for mount in ["mount --bind disk/upper", BINDFS, OVERLAY] {
        let sandbox = Sandbox::new();
        let disk = disk(&sandbox);
        fill(&sandbox, "src");
        tree::set_mtime(&sandbox.path("src/small"), 86_400, 0);
        let daemon = sandbox.web_daemon("");
        sandbox.backup("./store src");
        let url = format!("http://127.0.0.1:{}/hsync", daemon.client("http").port);
        let mounted = Mounted::new(&sandbox, mount, "out");
        sandbox.ok(&format!(
            "hsync -url {url} -r main -u reader -p reader-pw clone out"
        ));
        disk.cut_power();
        drop(mounted);
        disk.remount();
        let _mounted = Mounted::new(&sandbox, mount, "out");
        sandbox.ok("diff -r src out/main/src");
        sandbox.ok("hsync pull out/main").says("Pulled : 0,");
    }
}
