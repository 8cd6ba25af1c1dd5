//! How much of a source is read.

use std::fs;

use hbackup_testkit::{Sandbox, noise};

use super::MIB;

const SIZE: u64 = 24 * MIB;

/// Writes small, middling and large files, which have `SIZE` bytes in all.
fn write_source(sandbox: &Sandbox, top: &str) {
    for number in 0..128 {
        sandbox.write(format!("{top}/small/{number}"), noise(number, 64 << 10));
    }
    for number in 200..208 {
        sandbox.write(format!("{top}/middling/{number}"), noise(number, 1 << 20));
    }
    sandbox.write(format!("{top}/large"), noise(300, 8 << 20));
    sandbox.let_age(format!("{top}/large"));
}

#[test]
fn a_local_first_backup_reads_each_byte_once() {
    let sandbox = Sandbox::new();
    write_source(&sandbox, "src");
    let read = sandbox.bytes_read_by("hbackup backup ./store src");
    assert!((SIZE..SIZE + MIB).contains(&read), "{read}");
    sandbox.assert_restores("./store", "src", "src");
    sandbox.ok("hbackup-check store");
}

#[test]
fn the_same_files_under_a_new_path_are_not_read() {
    let sandbox = Sandbox::new();
    write_source(&sandbox, "monday/home");
    sandbox.backup("./store monday/home --name home");
    for (old, new) in [("monday", "tuesday"), ("tuesday", "wednesday")] {
        fs::rename(sandbox.path(old), sandbox.path(new)).unwrap();
        let job = format!("hbackup backup ./store {new}/home --name home");
        assert!(sandbox.bytes_read_by(&job) < MIB);
    }
    sandbox.assert_restores("./store", "home", "wednesday/home");
}

#[test]
fn other_files_of_the_same_size_and_time_under_a_new_path_are_read() {
    let sandbox = Sandbox::new();
    sandbox.write("monday/home/a", "old");
    sandbox.write("tuesday/home/a", "new");
    sandbox.ok("touch -r monday/home/a tuesday/home/a");
    sandbox.let_age("tuesday/home/a");
    for options in ["--name plain", "--name loose --ignore-inode"] {
        sandbox.shell("rm -rf home/.cache").exits(0);
        sandbox.backup(&format!("./store monday/home {options}"));
        let record = sandbox.backup(&format!("./store tuesday/home {options}"));
        let name = record["name"].as_str().unwrap();
        sandbox.assert_restores("./store", name, "tuesday/home");
    }
}

#[test]
fn a_folder_that_has_moved_is_not_read_unless_a_file_in_it_has_changed() {
    let sandbox = Sandbox::new();
    write_source(&sandbox, "src/old");
    sandbox.backup("./store src");
    let script = "mv src/old src/new; cd src/new/small
        touch -r 1 ../../../time; printf edit | dd of=1 conv=notrunc; touch -r ../../../time 1";
    sandbox.shell(script).exits(0);
    assert!(sandbox.bytes_read_by("hbackup backup ./store src") < MIB);
    sandbox.assert_restores("./store", "src", "src");
}
