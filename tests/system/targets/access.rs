//! Owners and ACLs: a restore or a sync lets nobody in who was kept out.

use hbackup_testkit::{Sandbox, noise, tree};

use super::mounted::{Mounted, stat, sync};

/// Whether the user 1234, of the group 77, can list or read `path`.
fn member_can_read(sandbox: &Sandbox, path: &str) -> bool {
    let member = "setpriv --reuid 1234 --regid 77 --clear-groups";
    let ran = sandbox.run(&format!("{member} test -r {path}"));
    assert!(ran.err.is_empty(), "{ran}");
    ran.code == 0
}

/// Closes `path` to its group 77 by an ACL, whose mask the mode shows as the group's rights.
fn close_to_group(sandbox: &Sandbox, path: &str) {
    let script = format!("chgrp 77 {path}; chmod 700 {path}; setfacl -m u:99:rwx {path}");
    sandbox.shell(&script).exits(0);
}

#[test]
fn a_restore_that_runs_out_of_space_leaves_acls_in_force() {
    let sandbox = Sandbox::new();
    let _small = Mounted::new(&sandbox, "mount -t tmpfs -o size=1M none", "out");
    sandbox.write("src/private/large", noise(1, 2 << 20));
    sandbox.write("out/private/mine", "mine");
    close_to_group(&sandbox, "src/private");
    close_to_group(&sandbox, "out/private");
    sandbox.backup("./store src");
    let before = sandbox.ok("getfacl out/private").out;
    sandbox
        .run("hbackup restore ./store src out --overwrite")
        .exits(1)
        .says("No space");
    assert!(member_can_read(&sandbox, "out") && !member_can_read(&sandbox, "out/private"));
    assert_eq!(sandbox.ok("getfacl out/private").out, before);
}

#[test]
fn acls_that_the_backup_lacks_go_in_the_end_and_are_not_inherited() {
    let sandbox = Sandbox::new();
    sandbox.write("src/dir/sub/f", "backed up");
    sandbox.backup("./store src");
    sandbox
        .shell("mkdir -p out/dir; setfacl -m u:99:rwx -m d:u:99:rwx out/dir")
        .exits(0);
    sandbox.ok("hbackup restore ./store src out --overwrite");
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&sandbox.path("src")),
    );
}

#[test]
fn the_parent_of_a_path_keeps_its_owner_and_acls() {
    let sandbox = Sandbox::new();
    sandbox.write("d/priv/f", "backed up");
    sandbox.backup("./store d");
    let file = tree::snapshot(&sandbox.path("d/priv/f"));
    close_to_group(&sandbox, "d/priv");
    sandbox
        .shell("chown 55 d/priv; setfacl -m d:u:99:r d/priv; rm d/priv/f")
        .exits(0);
    let before = sandbox.ok("getfacl d/priv").out;
    sandbox.ok("hbackup restore ./store d d --path priv/f --overwrite");
    assert_eq!(sandbox.ok("getfacl d/priv").out, before);
    tree::assert_same(&tree::snapshot(&sandbox.path("d/priv/f")), &file);
}

#[test]
fn where_an_acl_is_refused_its_mask_does_not_become_the_groups_rights() {
    let sandbox = Sandbox::new();
    let _without_acls = Mounted::new(&sandbox, "mount -t ramfs none", "out");
    sandbox.write("src/f", "not for the group");
    close_to_group(&sandbox, "src/f");
    sandbox.backup("./store src");
    sandbox
        .run("hbackup restore ./store src out")
        .exits(3)
        .says("posix_acl_access");
    assert_eq!(stat(&sandbox, "%a", "out/f"), "700");
}

#[test]
fn a_file_that_a_sync_replaces_keeps_its_acl() {
    let sandbox = Sandbox::new();
    sandbox.write("a/f", "old");
    sandbox.write("b/other", "");
    close_to_group(&sandbox, "a/f");
    sandbox.ok(&sync("a"));
    sandbox.ok(&sync("b"));
    sandbox.write("b/f", "new");
    sandbox.ok(&sync("b"));
    sandbox.ok(&sync("a"));
    assert_eq!(sandbox.read("a/f"), "new");
    assert!(member_can_read(&sandbox, "a/other") && !member_can_read(&sandbox, "a/f"));
}

#[test]
fn root_of_a_user_namespace_gets_one_note_about_owners() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir src; echo | tee src/a src/b; chown -R 7:7 src; chmod 4755 src/a")
        .exits(0);
    sandbox.backup("./store src");
    let ran = sandbox.ok("unshare --map-root-user hbackup restore ./store src out");
    assert_eq!(ran.says("owners were not set").err.lines().count(), 1);
    assert_eq!(stat(&sandbox, "%a", "out/a"), "755");
}

#[test]
fn xfs_own_copy_of_an_acl_is_not_kept() {
    let sandbox = Sandbox::new();
    let _disk = crate::disk::Disk::new(&sandbox, "xfs", "300M", "mkfs.xfs -q");
    sandbox.write("xfs/src/f", "shared");
    sandbox.ok("setfacl -m u:99:r xfs/src/f");
    sandbox.backup("./store xfs/src --name src");
    sandbox.ok("hbackup restore ./store src out");
    sandbox
        .ok("getfattr -m - out/f")
        .says("posix_acl_access")
        .never_says("SGI_ACL");
}
