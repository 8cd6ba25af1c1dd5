//! A sync never takes the files of a disk that has gone, or is hidden, for deleted.

use std::fs;

use hbackup_testkit::Sandbox;

use super::mounted::{Mounted, names, sync};

/// The folders `a` and `b` in sync, with `b/media/disk` a bind mount from the same device.
fn pair_with_mount(sandbox: &Sandbox) -> Mounted<'_> {
    sandbox.write("a/top", "beside the disk");
    sandbox.write("a/media/disk/f", "on the disk");
    fs::create_dir(sandbox.path("real")).unwrap();
    let mounted = Mounted::new(sandbox, "mount --bind real", "b/media/disk");
    sandbox.ok(&sync("a"));
    sandbox.ok(&sync("b"));
    mounted
}

#[test]
fn an_unmounted_disk_deletes_nothing_whatever_is_left_in_its_place() {
    for left in [
        "echo > b/media/disk/NOT_MOUNTED",
        "rm -r b/media",
        "rmdir b/media/disk; echo > b/media/disk",
    ] {
        let sandbox = Sandbox::new();
        drop(pair_with_mount(&sandbox));
        sandbox.shell(left).exits(0);
        for _ in 0..2 {
            sandbox
                .run(&sync("b"))
                .exits(3)
                .says("b/media/disk")
                .says("was mounted");
        }
        sandbox.ok(&sync("a"));
        assert_eq!(
            names(&sandbox, "a"),
            "media media/disk media/disk/f top",
            "{left}"
        );

        sandbox.shell("rm -rf b/media/disk").exits(0);
        let _again = Mounted::new(&sandbox, "mount --bind real", "b/media/disk");
        sandbox.ok(&sync("b")).says("no change");
    }
}

#[test]
fn another_disk_in_its_place_deletes_nothing_until_that_is_allowed() {
    let sandbox = Sandbox::new();
    drop(pair_with_mount(&sandbox));
    let _other = Mounted::new(&sandbox, "mount -t tmpfs none", "b/media/disk");
    sandbox.write("b/media/disk/other", "of the other disk");
    sandbox
        .run(&sync("b"))
        .exits(3)
        .says("b/media/disk")
        .says("--allow-empty");
    sandbox.ok(&sync("a"));
    assert_eq!(names(&sandbox, "a/media/disk"), "f");

    sandbox.ok(&sync("b --allow-empty"));
    sandbox.ok(&sync("b")).says("no change");
    sandbox.ok(&sync("a"));
    assert_eq!(names(&sandbox, "a/media/disk"), "other");
}

#[test]
fn a_disk_that_hides_synced_files_deletes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("a/top", "beside it");
    sandbox.write("a/dir/f", "about to be hidden");
    sandbox.ok(&sync("a"));
    let _over = Mounted::new(&sandbox, "mount -t tmpfs none", "a/dir");
    sandbox.run(&sync("a")).exits(3).says("a/dir");
    sandbox.ok("hbackup cat ./store n dir/f");
}

#[test]
fn the_bare_mount_point_of_the_folder_itself_is_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("a/NOT_MOUNTED", "");
    let mounted = Mounted::new(&sandbox, "mount -t tmpfs none", "a");
    sandbox.write("a/f", "on the disk");
    sandbox.ok(&sync("a"));
    drop(mounted);
    for folder in ["a", "a --ignore-inode"] {
        sandbox.run(&sync(folder)).exits(1).says("was mounted");
    }
    assert_eq!(sandbox.list("./store").len(), 1);
    assert_eq!(names(&sandbox, "a"), "NOT_MOUNTED");
}

#[test]
fn a_disk_above_the_folder_that_has_gone_stops_a_sync_and_is_named_by_a_backup() {
    for folder in ["disk/data", "disk/data --ignore-inode"] {
        let sandbox = Sandbox::new();
        sandbox.write("disk/data/NOT_MOUNTED", "");
        let mounted = Mounted::new(&sandbox, "mount -t tmpfs none", "disk");
        sandbox.write("disk/data/f", "on the disk");
        sandbox.ok(&sync(folder));
        assert_eq!(sandbox.ok("hbackup backup ./store disk/data -q").err, "");
        drop(mounted);
        sandbox
            .run(&sync(folder))
            .exits(1)
            .says("/disk, and is not now");
        assert_eq!(names(&sandbox, "disk/data"), "NOT_MOUNTED");
        sandbox
            .ok("hbackup backup ./store disk/data -q")
            .says("/disk had a disk mounted");
    }
}

#[test]
fn a_mounted_file_that_has_gone_is_not_taken_for_emptied() {
    let sandbox = Sandbox::new();
    sandbox.write("real", "mounted");
    sandbox.write("a/f", "");
    sandbox.ok("mount --bind real a/f");
    let first = sandbox.run(&sync("a"));
    sandbox.ok("umount a/f");
    first.exits(0);
    sandbox
        .run(&sync("a"))
        .exits(3)
        .says("a/f")
        .says("was mounted");
    assert_eq!(sandbox.ok("hbackup cat ./store n f").out, "mounted");
}

#[test]
fn where_inodes_are_ignored_a_disk_with_none_of_the_synced_files_is_taken_for_another() {
    let sandbox = Sandbox::new();
    for (file, code) in [("a/one", 0), ("a/other", 1)] {
        let _disk = Mounted::new(&sandbox, "mount -t tmpfs none", "a");
        sandbox.write(file, file);
        sandbox.write("a/System Volume Information/guid", file);
        sandbox.run(&sync("a --ignore-inode")).exits(code);
    }
    sandbox.ok("hbackup cat ./store n one");
}
