//! When the reader of its output has gone, a report ends quietly, and all other work is finished.

use hbackup_testkit::{Ran, Sandbox, store, tree, wait_for};
use nix::sys::signal::Signal;

use super::{definitions, two_backups};

const SIGPIPE: i32 = 141;

#[track_caller]
fn unheard(sandbox: &Sandbox, line: &str, code: i32) -> Ran {
    let ran = sandbox.start_unheard(line, false).wait().exits(code);
    assert_eq!(ran.err, "", "{ran}");
    ran
}

/// Not even its errors have a reader.
#[track_caller]
fn finishes(sandbox: &Sandbox, line: &str) {
    sandbox.start_unheard(line, true).wait().exits(0);
}

#[test]
fn a_report_ends_quietly_and_on_a_full_disk_fails() {
    let sandbox = Sandbox::new();
    let first = two_backups(&sandbox);
    for line in [
        "hbackup list ./store",
        "hbackup list ./store --json",
        "hbackup ls ./store src -r",
        "hbackup cat ./store src big",
        &format!("hbackup diff ./store {first} src"),
        "hbackup find ./store big",
        "hbackup status ./store",
        "hbackup backup ./store src -n",
        "hbackup restore ./store src back -n",
        "hbackup-server prune store -n",
        &format!("hbackup-server forget store {first} -n"),
    ] {
        unheard(&sandbox, line, SIGPIPE);
        sandbox
            .shell(&format!("{line} > /dev/full"))
            .exits(1)
            .says("No space left");
    }
    for (command, _) in definitions() {
        unheard(&sandbox, &format!("{command} --help"), 0);
    }
}

#[test]
fn the_client_finishes_its_work() {
    let sandbox = Sandbox::new();
    two_backups(&sandbox);
    sandbox.write("src/new", "new");
    unheard(&sandbox, "hbackup backup ./store src -v", 0);
    finishes(&sandbox, "hbackup backup ./store src -d --json --rehash");
    sandbox.assert_restores("./store", "src", "src");
    finishes(&sandbox, "hbackup replicate ./store ./copy -v -d");
    assert_eq!(sandbox.list("./copy").len(), 4);
    finishes(&sandbox, "hbackup restore ./copy src back -v -d");
    tree::assert_same(
        &tree::snapshot(&sandbox.path("back")),
        &tree::snapshot(&sandbox.path("src")),
    );
    sandbox.write("other/mine", "mine");
    finishes(&sandbox, "hbackup sync ./store src --name shared --auto -v");
    finishes(
        &sandbox,
        "hbackup sync ./store other --name shared --auto -v",
    );
    assert_eq!(sandbox.read("other/new"), "new");
    finishes(
        &sandbox,
        &format!("hbackup trust localhost:1 sha256:{}", "0".repeat(64)),
    );

    let watch = sandbox.start_unheard("hbackup watch ./store other -v --interval 1ms", true);
    let versions = || sandbox.list("./store other").len();
    wait_for("the first backup", || versions() > 0);
    sandbox.write("other/later", "later");
    wait_for("another backup", || versions() > 1);
    watch.signal(Signal::SIGTERM);
    watch.wait().exits(0);
    sandbox.assert_restores("./store", "other", "other");
}

#[test]
fn hsync_finishes_a_pull_and_ends_its_description() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    two_backups(&sandbox);
    let url = format!("http://127.0.0.1:{}/hsync.php", daemon.client("http").port);
    finishes(
        &sandbox,
        &format!("hsync -url {url} -r main -u reader -p reader-pw -v clone"),
    );
    assert_eq!(sandbox.read("main/src/dir/small"), "one");
    unheard(&sandbox, "hsync info main", SIGPIPE);
}

#[test]
fn the_commands_on_a_store_finish_and_their_exit_codes_still_tell_of_damage() {
    let sandbox = Sandbox::new();
    let first = two_backups(&sandbox);
    unheard(&sandbox, "hbackup-server init new", 0);
    assert!(sandbox.exists("new/store.toml"));
    sandbox.write("store/data/old/file", "old");
    unheard(&sandbox, "hbackup-server adopt store old", 0);
    unheard(&sandbox, &format!("hbackup-server forget store {first}"), 0);
    unheard(
        &sandbox,
        "hbackup-server prune store --keep-yearly 9 --json",
        0,
    );
    assert_eq!(sandbox.list("./store").len(), 2);
    store::flip_bit(&sandbox.path("store/data/old/file"));
    unheard(&sandbox, "hbackup-check store", 4);
    unheard(&sandbox, "hbackup-check store --json", 4);
    store::truncate_records(&sandbox.path("store"));
    sandbox
        .start_unheard("hbackup-server prune store --keep-yearly 9", false)
        .wait()
        .exits(4);
}

#[test]
fn no_user_is_added_whose_password_was_not_seen() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    let (before, line) = (
        sandbox.read("server.toml"),
        "hbackup-server add-user server.toml new --store main",
    );
    unheard(&sandbox, line, SIGPIPE);
    sandbox.shell(&format!("{line} > /dev/full")).exits(1);
    assert_eq!(sandbox.read("server.toml"), before);
}
