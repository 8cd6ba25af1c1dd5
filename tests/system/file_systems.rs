//! What particular file systems can and cannot do.

use std::os::unix::fs::{FileExt, MetadataExt};

use hbackup_testkit::{Sandbox, TextClient, noise, store, tree};

use crate::disk::Disk;

#[test]
fn the_link_limit_is_passed() {
    let sandbox = Sandbox::new();
    let _disks = (
        Disk::ext4(&sandbox, "256M"),
        Disk::new(&sandbox, "src", "256M", "mkfs.ext4 -q -b 1024 -N 70000"),
    );
    (0..66_000).for_each(|number| sandbox.write(format!("src/{}/{number}", number % 16), "equal"));
    let first = sandbox.backup("./store src");
    assert_eq!(first["uploaded_bytes"], 5);
    sandbox.write("src/new", "new");
    assert_eq!(sandbox.backup("./store src")["uploaded_bytes"], 3);
    sandbox.ok("hbackup-check store").says("2 objects");
    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        first["id"].as_str().unwrap()
    ));
    // Each of the inodes that hold the content is checked, and repaired.
    let files = tree::files(&sandbox.path("store/data"));
    let object = store::object(&sandbox.path("store"), b"equal")
        .metadata()
        .unwrap()
        .ino();
    let older = files
        .iter()
        .find(|file| {
            file.metadata()
                .is_ok_and(|it| it.len() == 5 && it.ino() != object)
        })
        .unwrap();
    store::flip_bit(older);
    sandbox.run("hbackup-check store -q").exits(4);
    sandbox.backup("./store src");
    assert!(
        files.len() == 66_001
            && files
                .iter()
                .all(|file| ["equal", "new"].contains(&&*sandbox.read(file)))
    );
}

#[test]
fn the_text_protocol_passes_the_link_limit_too() {
    let sandbox = Sandbox::new();
    let _disk = Disk::ext4(&sandbox, "128M");
    let daemon = sandbox.daemon();
    let mut client = TextClient::logged_in(daemon.port, "writer-pw");
    client.file("first", b"equal");
    sandbox.write("store/links/readme", "these use up the links");
    let link = |number: u32| {
        std::fs::hard_link(
            sandbox.path("store/data/first"),
            sandbox.path(format!("store/links/{number}")),
        )
    };
    assert!((0..70_000).try_for_each(link).is_err());
    assert_eq!(
        client.file("second", b"equal"),
        ("OK file in server".to_owned(), false)
    );
    assert_eq!(sandbox.read("store/data/second"), "equal");
}

#[test]
fn a_file_system_without_hard_links_is_refused_before_any_upload() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    // What FAT and exFAT answer.
    sandbox
        .run("strace -f -o /dev/null -e inject=linkat:error=EPERM hbackup backup ./store src")
        .exits(1)
        .says("no hard links");
    assert_eq!(store::objects(&sandbox.path("store")).len(), 0);
}

#[test]
fn a_file_system_without_attributes_works() {
    let sandbox = Sandbox::new();
    tree::mutate(&sandbox.path("src"), &mut fastrand::Rng::with_seed(1), 40);
    let without = "strace -f -o /dev/null -e inject=fsetxattr,fgetxattr:error=EOPNOTSUPP";
    for name in ["one", "two"] {
        let uploaded = sandbox
            .ok(&format!(
                "{without} hbackup backup ./store src --name {name} --json"
            ))
            .json()["uploaded_bytes"]
            .clone();
        assert_eq!(uploaded == 0, name == "two");
    }
    sandbox.ok(&format!("{without} hbackup-check store"));
    sandbox.assert_restores("./store", "two", "src");
}

#[test]
fn on_xfs_and_btrfs_an_edited_file_shares_its_unchanged_blocks() {
    for mkfs in ["mkfs.xfs -q", "mkfs.btrfs -q"] {
        let sandbox = Sandbox::new();
        let disk = Disk::new(&sandbox, "store", "400M", mkfs);
        sandbox.write("src/image", noise(1, 48 << 20));
        let first = sandbox.backup("./store src");
        let (used, before) = (disk.used_bytes(), tree::snapshot(&sandbox.path("src")));
        store::force_open(&sandbox.path("src/image"))
            .write_all_at(b"edit", 20_000_001)
            .unwrap();
        sandbox.backup("./store src");
        assert!(disk.used_bytes().saturating_sub(used) < 4 << 20, "{mkfs}");
        store::assert_truthful(&sandbox.path("store"));
        tree::assert_same(
            &sandbox.restored("./store", first["id"].as_str().unwrap()),
            &before,
        );
        sandbox.assert_restores("./store", "src", "src");
    }
}

#[test]
fn one_file_system_keeps_the_mount_point_and_nothing_in_it() {
    let sandbox = Sandbox::new();
    let _disk = Disk::new(&sandbox, "src/mounted", "8M", "mkfs.ext4 -q");
    ["src/here", "src/mounted/there"]
        .iter()
        .for_each(|path| sandbox.write(path, "x"));
    assert_eq!(sandbox.backup("./store src --one-file-system")["files"], 1);
    assert!(sandbox.exists("store/data/src/mounted"));
    assert_eq!(sandbox.backup("./store src")["files"], 2);
}

#[test]
fn attributes_are_never_stale_or_dropped_unnoticed() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir -p src/dir; echo x > src/dir/f; setfacl -m u:99:r src/dir/f")
        .exits(0);
    // The second run is the first that the cache surely believes.
    (0..2).for_each(|_| drop(sandbox.backup("./store src")));
    sandbox.ok("setfacl -x u:99 src/dir/f");
    sandbox.backup("./store src --ignore-inode");
    sandbox.assert_restores("./store", "src", "src");
    let failing = "strace -f -o /dev/null -P src/dir -e inject=flistxattr:error=EIO";
    sandbox
        .run(&format!("{failing} hbackup backup ./store src --rehash"))
        .exits(3)
        .says("src/dir");
}

#[test]
fn a_restore_flushes_each_file_system_that_it_wrote_to() {
    let sandbox = Sandbox::new();
    sandbox.write("src/home/a", "a");
    sandbox.backup("./store src");
    let _disk = Disk::new(&sandbox, "out/home", "8M", "mkfs.ext4 -q");
    let failing = "strace -f -o /dev/null -P out/home -e inject=syncfs:error=EIO";
    let restore = "hbackup restore ./store src out --overwrite";
    sandbox
        .run(&format!("{failing} {restore}"))
        .exits(1)
        .says("cannot flush");
}

#[test]
fn a_failure_that_only_an_early_flush_sees_fails_the_restore() {
    let sandbox = Sandbox::new();
    // Enough for one of four threads to call for two flushes.
    (0..16_400).for_each(|number| sandbox.write(format!("src/{number}"), "a"));
    sandbox.backup("./store src");
    // strace counts each thread's calls, and the last flush is its thread's only one.
    let failing =
        "strace -f --seccomp-bpf -o /dev/null -e trace=syncfs -e inject=syncfs:error=EIO:when=2";
    sandbox
        .run(&format!("{failing} hbackup restore ./store src out"))
        .exits(1)
        .says("cannot flush");
}

#[test]
fn a_write_that_fails_only_when_its_file_is_closed_fails_the_restore() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "a");
    sandbox.backup("./store src");
    // What sshfs and NFS answer when their server is full.
    let file = sandbox.path("out/a");
    let failing = format!("strace -f -o /dev/null -P {file:?} -e inject=close:error=ENOSPC");
    sandbox
        .run(&format!("{failing} hbackup restore ./store src out"))
        .exits(1)
        .says("out/a");
    assert!(!file.exists());
}
