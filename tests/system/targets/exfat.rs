//! A target that ignores letter case, and has no modes, owners or links.

use std::fs;

use hbackup_testkit::{Sandbox, noise, tree};

use super::mounted::{Mounted, names, stat, sync};

#[test]
fn of_two_names_that_clash_one_is_restored_and_the_other_is_named() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    for (seed, path) in (0..).zip(["a.JPG", "a.jpg", "Docs/f", "docs/f"]) {
        sandbox.write(format!("src/{path}"), noise(seed, 100));
    }
    sandbox.write("src/LARGE", noise(1, 300_000));
    sandbox.write("src/large", noise(2, 300_000));
    sandbox.backup("./store src");
    for _ in 0..2 {
        let ran = sandbox
            .run("hbackup restore ./store src stick --overwrite --json")
            .exits(3);
        assert_eq!(ran.err.matches("letter case").count(), 3, "{ran}");
        assert_eq!(ran.json()["files"], 3);
        let restored = tree::files(&sandbox.path("stick"));
        assert_eq!(restored.len(), 3);
        for path in restored {
            let source = sandbox
                .path("src")
                .join(path.strip_prefix(sandbox.path("stick")).unwrap());
            assert!(
                fs::read(&path).unwrap() == fs::read(source).unwrap(),
                "{path:?}"
            );
        }
    }
}

#[test]
fn what_it_cannot_hold_is_told_once_for_each_kind() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    let script = "mkdir src; cd src; echo 0 > first
        for n in 1 2 3 4 5 6 7 8; do
            echo $n > f$n; chown 7:7 f$n; setfattr -n user.a -v 1 f$n
            ln -s f$n link$n; mkfifo fifo$n; ln first hard$n
        done";
    sandbox.shell(script).exits(0);
    sandbox.backup("./store src");
    let ran = sandbox.run("hbackup restore ./store src stick").exits(3);
    let ran = ran
        .says("symlink")
        .says("FIFO")
        .says("hard link")
        .says("owner")
        .says("user.a");
    let ran = ran.says("and 5 more").says("does not keep modes");
    assert_eq!(ran.err.lines().count(), 6, "{ran}");
    assert_eq!(tree::files(&sandbox.path("stick")).len(), 17);
    assert_eq!(sandbox.read("stick/hard8"), "0\n");
}

#[test]
fn names_that_clash_in_a_sync_are_left_alone_and_no_other_folder_changes() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    for path in ["Docs/one", "docs/two", "X", "x"] {
        sandbox.write(format!("a/{path}"), path);
    }
    sandbox.ok(&sync("a"));
    let before = tree::snapshot(&sandbox.path("a"));
    for mode in ["--auto", "--auto", "-dR"] {
        let ran = sandbox.run(&sync("stick").replace("--auto", mode));
        ran.exits(3).says("stick/docs").says("letter case");
        sandbox.ok(&sync("a")).says("no change");
    }
    tree::assert_same(&tree::snapshot(&sandbox.path("a")), &before);
    let held = names(&sandbox, "stick");
    let file = held
        .split(' ')
        .find(|name| name.eq_ignore_ascii_case("x"))
        .unwrap();
    assert_eq!(sandbox.read(format!("stick/{file}")), file);
    assert_eq!(names(&sandbox, "stick/Docs"), "one");
}

#[test]
fn a_rename_that_changes_only_the_case_travels_both_ways() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    sandbox.write("a/docs/f", "f");
    sandbox.write("a/G", "g");
    sandbox.ok(&sync("a"));
    sandbox.ok(&sync("stick"));
    sandbox.shell("mv a/docs a/Docs; mv a/G a/g").exits(0);
    sandbox.ok(&sync("a"));
    sandbox.ok(&sync("stick")).never_says("skipped");
    assert_eq!(names(&sandbox, "stick"), "Docs Docs/f g");

    sandbox
        .shell("mv stick/Docs stick/between; mv stick/between stick/DOCS")
        .exits(0);
    sandbox.ok(&sync("stick"));
    sandbox.ok(&sync("a"));
    assert_eq!(names(&sandbox, "a"), "DOCS DOCS/f g");
}

#[test]
fn a_file_system_without_modes_changes_none_whether_it_is_the_folder_or_in_it() {
    for at in ["b", "b/sub"] {
        let sandbox = Sandbox::new();
        let _stick = Mounted::exfat(&sandbox, at);
        let script = "mkdir -p a/sub/sticky; cd a/sub; echo old | tee key both
            chmod 600 key both; chmod 1770 sticky";
        sandbox.shell(script).exits(0);
        sandbox.ok(&sync("a"));
        sandbox.ok(&sync("b"));
        sandbox.write("a/sub/both", "from a");
        tree::set_mtime(&sandbox.path("a/sub/both"), 1 << 30, 0);
        sandbox.ok(&sync("a"));
        for path in ["key", "both", "new/file"] {
            sandbox.write(format!("b/sub/{path}"), "from b");
        }
        sandbox.ok(&sync("b"));
        sandbox.ok(&sync("a"));
        assert_eq!(sandbox.read("a/sub/key"), "from b");
        let paths = "a/sub/key a/sub/both a/sub/sticky a/sub/new a/sub/new/file";
        assert_eq!(stat(&sandbox, "%a", paths), "600 600 1770 755 644", "{at}");
        sandbox.ok(&sync("b")).says("no change");
    }
}

#[test]
fn another_stick_at_the_same_mount_point_deletes_nothing() {
    for (at, options, code) in [("b", "", 0), ("b", "--ignore-inode", 0), ("b/sub", "", 3)] {
        let sandbox = Sandbox::new();
        sandbox.write("a/sub/one", "one");
        sandbox.write("a/sub/on both", "two");
        sandbox.ok(&sync("a"));
        let first = Mounted::exfat(&sandbox, at);
        sandbox.ok(&sync(&format!("b {options}")));
        drop(first);
        sandbox.ok("rm .exfat.img");
        let _second = Mounted::exfat(&sandbox, at);
        sandbox.write("b/sub/on both", "two");
        sandbox.run(&sync(&format!("b {options}"))).exits(code);
        sandbox.ok(&sync("a"));
        assert_eq!(names(&sandbox, "a"), "sub sub/on both sub/one");
    }
}

#[test]
fn all_the_files_of_one_stick_may_be_replaced() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    sandbox.write("stick/old", "old");
    sandbox.ok(&sync("stick"));
    sandbox.shell("rm stick/old; echo new > stick/new").exits(0);
    sandbox.ok(&sync("stick")).says("1 deleted there");
}

#[test]
fn a_change_that_keeps_size_and_mtime_is_backed_up_and_synced() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    sandbox.ok("mkdir a");
    for text in ["one", "two"] {
        sandbox
            .shell(&format!(
                "printf {text} > stick/f; touch -d 2020-01-01 stick/f"
            ))
            .exits(0);
        sandbox.backup("./store stick");
        assert_eq!(sandbox.ok("hbackup cat ./store stick f").out, text);
        sandbox.ok(&sync("stick"));
        sandbox.ok(&sync("a"));
        assert_eq!(sandbox.read("a/f"), text);
    }
}

#[test]
fn a_hard_link_is_restored_though_its_earlier_names_are_refused() {
    let sandbox = Sandbox::new();
    let _stick = Mounted::exfat(&sandbox, "stick");
    sandbox
        .shell("mkdir src; cd src; echo mail > 1:S; ln 1:S 2:S; ln 1:S y; ln 1:S z")
        .exits(0);
    sandbox.backup("./store src");
    sandbox
        .run("hbackup restore ./store src stick")
        .exits(3)
        .says("1:S")
        .says("2:S");
    assert_eq!(
        [sandbox.read("stick/y"), sandbox.read("stick/z")],
        ["mail\n"; 2]
    );
}
