//! Snapshots that are mounted under a new path each night.

use hbackup_testkit::{Sandbox, noise};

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
