//! Snapshots that are mounted under a new path each night.

use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use hbackup_testkit::{Sandbox, noise, wait_for};

use crate::disk::Disk;

#[test]
fn a_new_snapshot_is_read_only_where_it_has_changed() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "disk", "200M", "mkfs.btrfs -q");
    sandbox.ok("btrfs subvolume create disk/home");
    for number in 0..8 {
        sandbox.write(format!("disk/home/{number}"), noise(number, 2 << 20));
    }
    for night in 0..3 {
        sandbox.write("disk/home/note", format!("night {night}"));
        sandbox.let_age("disk/home/note");
        let snapshot = format!("disk/night-{night}");
        sandbox.ok(&format!("btrfs subvolume snapshot -r disk/home {snapshot}"));
        let job = format!("hbackup backup ./store {snapshot} --name home");
        let read = sandbox.bytes_read_by(&job);
        assert_eq!(read < 1 << 20, night > 0, "{read}");
        sandbox.assert_restores("./store", "home", &snapshot);
    }
}

/// Writes the files `conf` in two directories, until nothing but their bytes tells them apart.
fn write_twins(sandbox: &Sandbox, one: &str, other: &str) {
    let stamp_of = |dir: &str| {
        let meta = sandbox.path(dir).join("conf").metadata().unwrap();
        let times = [
            meta.mtime(),
            meta.mtime_nsec(),
            meta.ctime(),
            meta.ctime_nsec(),
        ];
        (meta.ino(), times)
    };
    wait_for("two writes within one tick of the clock", || {
        // After a `stat`, a kernel may take a file's next time from a finer clock.
        for _ in 0..2 {
            std::thread::sleep(Duration::from_millis(12));
            sandbox.write(format!("{one}/conf"), "id=1");
            sandbox.write(format!("{other}/conf"), "id=2");
        }
        stamp_of(one) == stamp_of(other)
    });
    sandbox.let_age(format!("{other}/conf"));
}

/// Backs up `src/a` and `src/b`, which hold twins, in each way that could take one for the other.
fn assert_twins_are_told_apart(sandbox: &Sandbox) {
    sandbox.backup("./store src --exclude /b");
    sandbox.backup("./store src");
    assert_eq!(sandbox.ok("hbackup cat ./store src b/conf").out, "id=2");

    sandbox.backup("./store src/a --name n");
    sandbox.backup("./store src/b --name n");
    assert_eq!(sandbox.ok("hbackup cat ./store n conf").out, "id=2");
}

#[test]
fn files_of_two_clones_are_not_taken_for_each_other() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "src", "200M", "mkfs.btrfs -q");
    let script = "btrfs subvolume create src/a; echo old > src/a/conf
        btrfs subvolume snapshot src/a src/b";
    sandbox.shell(script).exits(0);
    sandbox.write("src/note", "so that no backup is empty");
    write_twins(&sandbox, "src/a", "src/b");
    assert_twins_are_told_apart(&sandbox);

    sandbox.shell("mv src/a src/c; mv src/b src/d").exits(0);
    sandbox.backup("./store src");
    assert_eq!(sandbox.ok("hbackup cat ./store src c/conf").out, "id=1");
    assert_eq!(sandbox.ok("hbackup cat ./store src d/conf").out, "id=2");
}

#[test]
fn files_of_two_disks_are_not_taken_for_each_other() {
    let sandbox = Sandbox::new();
    let _disks = ["src/a", "src/b"].map(|at| Disk::new(&sandbox, at, "32M", "mkfs.ext4 -q -I 256"));
    write_twins(&sandbox, "src/a", "src/b");
    assert_twins_are_told_apart(&sandbox);
}
