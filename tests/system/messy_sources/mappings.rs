//! Writes through mappings and other changes, with the store on another file system than the
//! source. On the same one, the store's own flush would clean the source's pages.

use hbackup_testkit::{Mapping, Sandbox, restless, rounds};

use super::Mounted;
use crate::disk::Disk;

/// Calls `test` with `src` on each kind of file system in turn.
fn on_each_file_system(test: impl Fn(&Sandbox, u64)) {
    let images = ["mkfs.ext4 -q", "mkfs.xfs -q", "mkfs.btrfs -q"];
    for (number, mkfs) in (0..).zip(images) {
        let sandbox = Sandbox::new();
        let _disk = Disk::new(&sandbox, "src", "400M", mkfs);
        test(&sandbox, number);
    }
    let overlay = "mkdir lower disk/upper disk/work; mount -t overlay overlay \
                   -o lowerdir=lower,upperdir=disk/upper,workdir=disk/work";
    let others = [
        "mount -t tmpfs tmpfs",
        overlay,
        "mkdir disk/real; bindfs disk/real",
    ];
    for (number, command) in (3..).zip(others) {
        let sandbox = Sandbox::new();
        let _disk = Disk::new(&sandbox, "disk", "400M", "mkfs.ext4 -q");
        let _mount = Mounted::new(&sandbox, command, "src");
        test(&sandbox, number);
    }
}

#[test]
fn a_second_write_through_a_mapping_is_seen() {
    on_each_file_system(|sandbox, number| {
        sandbox.write("src/db", "....");
        let mapping = Mapping::of(&sandbox.path("src/db"), 4);
        mapping.set(0, b'1');
        sandbox.let_age("src/db");
        sandbox.backup("./store src");
        mapping.set(1, b'2');
        mapping.flush();
        drop(mapping);
        sandbox.backup("./store src");
        assert_eq!(
            sandbox.ok("hbackup cat ./store src db").out,
            "12..",
            "file system {number}"
        );
    });
}

#[test]
fn a_source_that_never_holds_still_is_saved_truly_from_each_file_system() {
    on_each_file_system(|sandbox, number| {
        restless::exercise(sandbox, "./store", "src/top", 200 + number, rounds(4, 40));
    });
}
