//! A store that could not take a backup says so before anything is uploaded.

use hbackup_testkit::{Sandbox, TextClient, store, tree};

use super::volume::{Kind, Volume};

#[test]
fn a_file_system_that_cannot_hold_a_store_is_left_untouched() {
    for (kind, reason) in [
        (Kind::Exfat, "no hard links"),
        (Kind::NtfsIgnoringCase, "letter case"),
    ] {
        let sandbox = Sandbox::new();
        let _volume = Volume::new(&sandbox, kind);
        sandbox.write("src/a", "a");
        sandbox
            .run("hbackup-server init disk")
            .exits(1)
            .says(reason);
        sandbox
            .run("hbackup backup ./disk src")
            .exits(1)
            .says(reason);
        assert_eq!(tree::paths(&sandbox.path("disk")).len(), 1);
    }
}

#[test]
fn a_store_that_was_copied_to_where_case_is_ignored_can_only_be_read() {
    let sandbox = Sandbox::new();
    let _volume = Volume::new(&sandbox, Kind::NtfsIgnoringCase);
    sandbox.write("src/a", "a");
    sandbox.backup("./store src");
    sandbox.ok("cp -R store disk/store");
    sandbox
        .run("hbackup backup ./disk/store src")
        .exits(1)
        .says("letter case");
}

#[test]
fn an_area_that_hard_links_cannot_reach_is_refused() {
    for area in ["data", "hashed_file", "manifests", "staging"] {
        let sandbox = Sandbox::new();
        let daemon = sandbox.daemon();
        sandbox.ok("hbackup-server init store");
        sandbox.write("src/a", "a");
        // A bind mount has the same device as the rest of the store.
        let _mount = BindMount::new(&sandbox, format!("store/{area}"));
        let reason = format!("store/{area} is on another mount");
        sandbox
            .run("hbackup backup ./store src")
            .exits(1)
            .says(&reason);
        sandbox
            .run("hbackup-server init store")
            .exits(1)
            .says(&reason);
        let reply = TextClient::connect(daemon.port).ask("PASS writer-pw");
        assert!(reply.contains(&reason), "{reply}");
        assert_eq!(store::objects(&sandbox.path("store")).len(), 0);
        sandbox.ok("hbackup list ./store");
    }
}

#[test]
fn so_is_one_that_is_a_subvolume_or_a_symlink() {
    for (make, reason) in [
        ("btrfs subvolume create", "subvolume"),
        ("ln -s ..", "symlink"),
    ] {
        let sandbox = Sandbox::new();
        let _volume = Volume::new(&sandbox, Kind::Btrfs);
        sandbox.write("src/a", "a");
        let script =
            format!("hbackup-server init disk/store; cd disk/store; rmdir data; {make} data");
        sandbox.shell(&script).exits(0);
        sandbox
            .run("hbackup backup ./disk/store src")
            .exits(1)
            .says(reason);
        assert_eq!(store::objects(&sandbox.path("disk/store")).len(), 0);
    }
}

struct BindMount<'a> {
    sandbox: &'a Sandbox,
    at: String,
}

impl<'a> BindMount<'a> {
    fn new(sandbox: &'a Sandbox, at: String) -> BindMount<'a> {
        sandbox.ok(&format!("mount --bind {at} {at}"));
        BindMount { sandbox, at }
    }
}

impl Drop for BindMount<'_> {
    fn drop(&mut self) {
        self.sandbox.run(&format!("umount -l {}", self.at));
    }
}
