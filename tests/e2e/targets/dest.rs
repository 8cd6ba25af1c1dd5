//! A restore changes only what it was asked to, and opens nothing on its way.

use std::fs;
use std::os::unix::fs::{FileTypeExt, symlink};

use hbackup_testkit::{Sandbox, store, tree};

use super::mode_of;

#[test]
fn the_parents_of_a_path_are_left_as_they_are_and_missing_ones_are_the_backups() {
    let sandbox = Sandbox::new();
    sandbox.write("src/outer/inner/f", "backed up");
    sandbox.chmod("src/outer", 0o755);
    sandbox.chmod("src/outer/inner", 0o751);
    sandbox.backup("./store src");
    sandbox.write("out/outer/mine", "mine");
    sandbox.chmod("out/outer", 0o710);
    sandbox.ok("hbackup restore ./store src out --path outer/inner/f --overwrite");
    assert_eq!(sandbox.read("out/outer/inner/f"), "backed up");
    assert_eq!(mode_of(&sandbox, "out/outer"), 0o710);
    assert_eq!(mode_of(&sandbox, "out/outer/inner"), 0o751);

    sandbox.ok("hbackup restore ./store src out --path outer --overwrite");
    assert_eq!(mode_of(&sandbox, "out/outer"), 0o755);
}

#[test]
fn a_parent_that_has_become_a_symlink_or_a_file_stays_and_is_named() {
    let sandbox = Sandbox::new();
    for path in ["src/link/f", "src/file/f", "src/fine/f"] {
        sandbox.write(path, "backed up");
    }
    sandbox.backup("./store src");
    sandbox.write("out/file", "mine");
    sandbox.write("elsewhere/f", "mine");
    symlink("../elsewhere", sandbox.path("out/link")).unwrap();
    let paths = "--path link/f --path file/f --path fine/f";
    let ran = sandbox.run(&format!(
        "hbackup restore ./store src out --overwrite --json {paths}"
    ));
    assert_eq!(
        ran.exits(3).says("out/link").says("out/file").json()["files"],
        1
    );
    assert!(sandbox.path("out/link").is_symlink());
    assert_eq!(sandbox.read("out/file"), "mine");
    assert_eq!(sandbox.read("elsewhere/f"), "mine");
    assert_eq!(sandbox.read("out/fine/f"), "backed up");
}

#[test]
fn a_path_goes_into_read_only_directories_of_ones_own_and_they_stay_so() {
    let sandbox = Sandbox::unprivileged();
    for path in ["src/f", "src/sub/g", "out/f", "out/sub/g"] {
        sandbox.write(path, path);
    }
    sandbox.give_away(".");
    sandbox.backup("./store src");
    sandbox.chmod("out/sub", 0o500);
    sandbox.chmod("out", 0o555);
    sandbox.ok("hbackup restore ./store src out --path f --path sub/g --overwrite");
    assert_eq!(
        [sandbox.read("out/f"), sandbox.read("out/sub/g")],
        ["src/f", "src/sub/g"]
    );
    assert_eq!(
        [mode_of(&sandbox, "out"), mode_of(&sandbox, "out/sub")],
        [0o555, 0o500]
    );
}

#[test]
fn a_dest_with_other_things_keeps_its_mode_unless_the_backup_came_from_it() {
    let sandbox = Sandbox::new();
    sandbox.write("src/f", "backed up");
    sandbox.chmod("src", 0o700);
    sandbox.backup("./store src");
    for path in ["shared/theirs", "src/newer", "disk/lost+found/1"] {
        sandbox.write(path, "other");
    }
    symlink("src", sandbox.path("another-spelling")).unwrap();
    for dest in ["shared", "src", "disk"] {
        sandbox.chmod(dest, 0o1777);
    }
    let restore = |dest| sandbox.ok(&format!("hbackup restore ./store src {dest} --overwrite"));
    restore("shared").says("note: shared holds other things");
    assert_eq!(sandbox.read("shared/f"), "backed up");
    assert_eq!(mode_of(&sandbox, "shared"), 0o1777);
    for (dest, dir) in [("another-spelling", "src"), ("disk", "disk")] {
        restore(dest).never_says("note");
        assert_eq!(mode_of(&sandbox, dir), 0o700, "{dest}");
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_file_never_lies_in_a_directory_that_is_more_open_than_the_backups() {
    let sandbox = Sandbox::new();
    sandbox.write("src/private/secret", "readable only through its directory");
    sandbox.chmod("src/private", 0o700);
    sandbox.backup("./store src");
    let mut crashes = 0;
    loop {
        tree::remove(&sandbox.path("out"));
        fs::create_dir_all(sandbox.path("out/private")).unwrap();
        sandbox.chmod("out/private", 0o755);
        let fault = format!("HBACKUP_FAULT=crash:{}", crashes + 1);
        let ran = sandbox.run(&format!(
            "{fault} hbackup restore ./store src out --overwrite"
        ));
        if sandbox.exists("out/private/secret") {
            assert_eq!(mode_of(&sandbox, "out/private"), 0o700, "{ran}");
        }
        if ran.code == 0 {
            break;
        }
        ran.exits(137);
        crashes += 1;
    }
    assert!(crashes > 2);
}

#[test]
fn a_fifo_is_not_replaced_by_a_backup_of_one_file() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "content");
    sandbox.backup("./store f");
    sandbox.ok("mkfifo pipe");
    sandbox
        .run("hbackup restore ./store f pipe --overwrite")
        .exits(1)
        .says("hbackup cat");
    assert!(
        sandbox
            .path("pipe")
            .metadata()
            .unwrap()
            .file_type()
            .is_fifo()
    );
}

#[test]
fn the_summary_counts_only_what_was_restored() {
    let sandbox = Sandbox::new();
    sandbox.write("src/sound", "1234");
    sandbox.write("src/rots", "this one rots");
    fs::hard_link(sandbox.path("src/sound"), sandbox.path("src/sound too")).unwrap();
    sandbox.backup("./store src");
    store::flip_bit(&sandbox.path("store/data/src/rots"));
    let result = sandbox
        .run("hbackup restore ./store src out --json")
        .exits(4)
        .json();
    assert_eq!(
        [&result["files"], &result["bytes"], &result["failed"]],
        [2, 8, 1]
    );
}
