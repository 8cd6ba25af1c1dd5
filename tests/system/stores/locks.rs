//! Locks work as NFS and CIFS need them to, and no store-wide one is held during long work. A
//! preloaded library, `locks.c`, simulates the first and watches for the second.

use std::fs;

use hbackup_testkit::{Daemon, Ran, Sandbox, TextClient, noise, store, tree};

const SIZE: usize = 1_000_003;

/// Builds the library, and returns the start of a command line that loads it with this setting.
fn preload(sandbox: &Sandbox, setting: &str) -> String {
    sandbox.write("locks.c", include_str!("locks.c"));
    sandbox.ok("cc -shared -fPIC -Wall -Werror -o locks.so locks.c");
    format!(
        "LD_PRELOAD={} {setting}",
        sandbox.path("locks.so").display()
    )
}

#[test]
fn everything_works_with_the_locks_of_nfs_and_cifs() {
    let sandbox = Sandbox::new();
    let network = preload(&sandbox, "NETWORK_LOCKS=1");
    let run = |line: &str| -> Ran { sandbox.run(&format!("{network} {line}")) };
    sandbox.write("src/a", noise(1, SIZE));
    for night in 0..4 {
        sandbox.write("src/diary", (night / 2).to_string());
        assert_eq!(run("hbackup backup ./store src -q").exits(0).err, "");
    }
    let cached = tree::files(&sandbox.path("home/.cache"));
    let listings = cached
        .iter()
        .filter(|path| path.to_string_lossy().contains("/listing-"));
    assert_eq!(listings.count(), 1);

    store::flip_bit(&sandbox.path("store/data/src/a"));
    run("hbackup-check store").exits(4);
    run("hbackup backup ./store src").exits(0);
    run("hbackup-check store --repair")
        .exits(0)
        .never_says("repaired");
    run("hbackup replicate ./store ./copy").exits(0);
    run("hbackup-server prune store --keep-daily 1").exits(0);
    run("hbackup restore ./store src out").exits(0);
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&sandbox.path("src")),
    );
    run("hbackup sync ./store src --name shared --auto").exits(0);
    run("hbackup-server add-user users.toml ada --store main").never_says("Bad file descriptor");
    run("hbackup-check store").exits(0);
}

/// A store with one object of the watched size, and a command line that watches it.
fn watched_store(sandbox: &Sandbox) -> String {
    sandbox.write("src/large", noise(1, SIZE));
    sandbox.backup("./store src");
    preload(sandbox, &format!("WATCHED_SIZE={SIZE}"))
}

fn forget_the_cached_digest(sandbox: &Sandbox) {
    sandbox.ok("setfattr -x user.hb.sha256 store/data/src/large");
}

#[track_caller]
fn assert_was_watched(sandbox: &Sandbox) {
    fs::remove_file(sandbox.path("watched")).unwrap();
}

#[test]
fn no_object_is_hashed_or_repaired_under_a_store_wide_lock() {
    let sandbox = Sandbox::new();
    let watching = watched_store(&sandbox);
    sandbox.configure();
    let daemon = sandbox.start(&format!("{watching} hbackup-server -p 0 -f server.toml"));
    let daemon = Daemon::listening(daemon);
    let remote = daemon.remote("writer");

    forget_the_cached_digest(&sandbox);
    assert_eq!(
        sandbox.backup(&format!("{remote} src --name other"))["uploaded_bytes"],
        0
    );
    assert_was_watched(&sandbox);

    // The second time, the name is there already, and is a copy that must be hashed too.
    let mut client = TextClient::logged_in(daemon.port, "writer-pw");
    forget_the_cached_digest(&sandbox);
    assert_eq!(client.file("text", &noise(1, SIZE)).0, "OK file in server");
    assert_was_watched(&sandbox);
    sandbox.write("store/data/copy", noise(1, SIZE));
    assert_eq!(
        client.file("copy", &noise(1, SIZE)).0,
        "OK same file in server"
    );
    assert_was_watched(&sandbox);

    store::flip_bit(&sandbox.path("store/data/src/large"));
    sandbox.run("hbackup-check store").exits(4);
    sandbox.backup(&format!("{remote} src"));
    assert_was_watched(&sandbox);
    sandbox.ok("hbackup-check store");
}

#[test]
fn nor_does_a_repair_hold_one() {
    let sandbox = Sandbox::new();
    let watching = watched_store(&sandbox);
    let in_tree = sandbox.path("store/data/src/large");
    store::flip_bit(&in_tree);
    fs::remove_file(&in_tree).unwrap();
    fs::write(&in_tree, noise(1, SIZE)).unwrap();
    sandbox
        .ok(&format!("{watching} hbackup-check store --repair"))
        .says("repaired");
    assert_was_watched(&sandbox);
}
