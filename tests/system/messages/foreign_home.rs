//! Root with another user's environment, as after `su` or `sudo -E`.

use hbackup_testkit::{Ran, Sandbox, tree};

/// A sandbox with `ada`, the home of another user, and `root`, which stands in for /root.
fn machine() -> Sandbox {
    let mut sandbox = Sandbox::new();
    // The checkout may be under /root.
    sandbox.expose_binaries();
    sandbox.shell("mkdir root ada; chown nobody ada").exits(0);
    sandbox.write("src/file", "text");
    sandbox
}

/// Runs `script` in a mount namespace of its own, with Ada's `HOME`.
fn as_root(sandbox: &Sandbox, script: &str) -> Ran {
    let mut command = sandbox.command("unshare --mount sh -ec");
    command.arg(format!(
        "mount --bind root /root; export HOME=$PWD/ada; {script}"
    ));
    sandbox.spawn(command).wait()
}

/// Runs `script`, and leaves its state in Ada's home, as version 0.1 did.
fn as_earlier_version(sandbox: &Sandbox, script: &str) {
    as_root(
        sandbox,
        &format!("chown root ada; {script}; chown nobody ada"),
    )
    .exits(0);
    assert!(sandbox.exists("ada/.local/state/hbackup"));
}

#[test]
fn nothing_is_made_in_another_users_home() {
    for environment in [
        "",
        "export XDG_CACHE_HOME=$HOME/.cache XDG_STATE_HOME=$HOME/.local/state",
        "export XDG_CACHE_HOME=$HOME/a/b XDG_STATE_HOME=$HOME/c HOME=/root",
        "ln -s ada link; export XDG_CACHE_HOME=$PWD/link/a XDG_STATE_HOME=$PWD/link/b HOME=/root",
    ] {
        let sandbox = machine();
        let daemon = sandbox.daemon();
        let script = format!(
            "{environment}
            hbackup-server init new
            hbackup backup ./new src
            hbackup backup {} src
            hbackup sync ./new src --name shared --auto",
            daemon.remote("writer")
        );
        as_root(&sandbox, &script).exits(0);
        assert_eq!(sandbox.ok("ls -A ada").out, "", "{environment}");
        assert!(sandbox.exists("root/.cache/hbackup"), "{environment}");
        assert!(
            sandbox.exists("root/.local/state/hbackup/servers"),
            "{environment}"
        );
    }
}

#[test]
fn directories_that_root_made_there_before_are_left_alone() {
    let sandbox = machine();
    as_earlier_version(&sandbox, "hbackup backup ./store src");
    let before = tree::snapshot(&sandbox.path("ada"));
    as_root(&sandbox, "hbackup backup ./other src").exits(0);
    tree::assert_same(&tree::snapshot(&sandbox.path("ada")), &before);
}

#[test]
fn variables_that_lead_to_roots_own_directories_still_count() {
    let sandbox = machine();
    let script = "XDG_CACHE_HOME=$PWD/cache XDG_STATE_HOME=$PWD/state hbackup backup ./store src";
    as_root(&sandbox, script).exits(0);
    assert!(sandbox.exists("cache/hbackup") && sandbox.exists("state/hbackup"));
    assert_eq!(sandbox.ok("ls -A root").out, "");
}

#[test]
fn a_key_that_was_pinned_there_still_counts() {
    let sandbox = machine();
    let daemon = sandbox.daemon();
    let list = format!("hbackup list {}", daemon.remote("reader"));
    let another_key = format!("sha256:{}", "ab".repeat(32));
    as_earlier_version(
        &sandbox,
        &format!("hbackup trust 127.0.0.1:{} {another_key}", daemon.port),
    );
    let refused = as_root(&sandbox, &list).exits(1).says("has changed");
    assert!(!sandbox.exists("root/.local/state/hbackup/servers"));

    let before = tree::snapshot(&sandbox.path("ada"));
    as_root(&sandbox, refused.err.rsplit_once("with: ").unwrap().1).exits(0);
    as_root(&sandbox, &list).exits(0);
    tree::assert_same(&tree::snapshot(&sandbox.path("ada")), &before);
}

#[test]
fn root_keeps_a_key_that_it_knows_from_there() {
    let sandbox = machine();
    let daemon = sandbox.daemon();
    let list = format!("hbackup list {}", daemon.remote("reader"));
    as_earlier_version(&sandbox, &list);
    as_root(&sandbox, &list)
        .exits(0)
        .never_says("first contact");
    tree::remove(&sandbox.path("ada/.local"));
    as_root(&sandbox, &list)
        .exits(0)
        .never_says("first contact");
}

#[test]
fn a_store_that_was_known_there_is_not_made_anew_in_its_bare_mount_point() {
    let sandbox = machine();
    as_earlier_version(&sandbox, "hbackup backup ./store src");
    sandbox.shell("mv store unmounted; mkdir store").exits(0);
    as_root(&sandbox, "hbackup backup ./store src")
        .exits(1)
        .says("is its disk mounted?");
}

/// Syncs `src` as version 0.1 did, runs `meanwhile`, deletes a file and syncs again. Says whether
/// the deletion stood, which takes the memory of the first sync.
fn remembers_a_sync_after(meanwhile: &str) -> bool {
    let sandbox = machine();
    let sync = "hbackup sync ./store src --name shared --auto";
    sandbox.write("src/unwanted", "text");
    as_earlier_version(&sandbox, sync);
    as_root(&sandbox, &format!("{meanwhile}; rm src/unwanted; {sync}")).exits(0);
    !sandbox.exists("src/unwanted")
}

#[test]
fn the_memory_of_a_sync_counts_only_if_root_wrote_it() {
    assert!(remembers_a_sync_after("true"));
    assert!(!remembers_a_sync_after("chown -R nobody ada"));
}
