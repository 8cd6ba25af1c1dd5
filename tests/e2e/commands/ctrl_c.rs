//! Ctrl-C ends a command without a word, wherever it is, and running it again finishes the job.

use std::net::TcpListener;

use hbackup_testkit::{Running, Sandbox, wait_for};
use nix::sys::signal::Signal;

use super::two_backups;

const SIGINT: i32 = 130;

/// Sends SIGINT, also to a process that is stopped, and expects no output after it.
#[track_caller]
fn interrupt(process: Running) {
    let before = process.err();
    process.signal(Signal::SIGINT);
    process.signal(Signal::SIGCONT);
    let ran = process.wait().exits(SIGINT);
    assert_eq!(ran.err, before, "{ran}");
}

/// Interrupts `line` later and later, each run taking up what the last has left, until one ends.
#[track_caller]
fn interrupt_until_done(sandbox: &Sandbox, line: &str, verify: impl Fn()) {
    let points = std::iter::successors(Some(1), |point| Some(point + 1 + point / 2));
    let runs = points.map_while(|point| sandbox.paused(line, point));
    let interrupted = runs.map(interrupt).inspect(|()| verify()).count();
    assert!(interrupted > 0, "{line}");
}

#[track_caller]
fn assert_same_files(sandbox: &Sandbox, one: &str, other: &str) {
    let [one, other] = [one, other].map(|folder| crate::sync::holdings(sandbox, folder));
    assert!(
        one == other,
        "{:?} and {:?} differ",
        one.keys(),
        other.keys()
    );
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn the_client_loses_nothing() {
    let sandbox = Sandbox::new();
    two_backups(&sandbox);
    let is_sound = |store: &str| drop(sandbox.ok(&format!("hbackup-check {store} --read-only")));
    sandbox.write("src/new", "new");
    interrupt_until_done(&sandbox, "hbackup backup ./store src", || is_sound("store"));
    sandbox.assert_restores("./store", "src", "src");

    sandbox.ok("hbackup-server init copy");
    interrupt_until_done(&sandbox, "hbackup replicate ./store ./copy", || {
        is_sound("copy")
    });
    assert_eq!(sandbox.list("./copy").len(), sandbox.list("./store").len());

    sandbox.write("back/dir/small", "mine");
    interrupt_until_done(
        &sandbox,
        "hbackup restore ./copy src back --overwrite",
        || {
            assert!(["mine", "two"].contains(&&*sandbox.read("back/dir/small")));
        },
    );
    // A restore never deletes, not even what an interrupted one has left.
    sandbox.ok("find back -name '.hbackup-*.tmp' -delete");
    assert_same_files(&sandbox, "back", "src");

    sandbox.ok("hbackup sync ./store src --name shared --auto");
    sandbox.write("other/mine", "mine");
    interrupt_until_done(
        &sandbox,
        "hbackup sync ./store other --name shared --auto",
        || {
            assert_eq!(sandbox.read("other/mine"), "mine");
        },
    );
    sandbox.ok("hbackup sync ./store src --name shared --auto");
    assert_same_files(&sandbox, "other", "src");
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn the_commands_on_a_store_lose_nothing() {
    let sandbox = Sandbox::new();
    interrupt_until_done(&sandbox, "hbackup-server init store", || {});
    let first = two_backups(&sandbox);
    sandbox.backup("./store src");
    sandbox.write("store/data/old/file", "old");
    let keeps_the_newest = || sandbox.assert_restores("./store", "src", "src");
    for line in [
        "hbackup-server adopt store old",
        "hbackup-server prune store --keep-yearly 9",
        &format!("hbackup-server forget store {first}"),
        "hbackup-check store --repair",
    ] {
        interrupt_until_done(&sandbox, line, keeps_the_newest);
    }
    sandbox.ok("hbackup-server prune store");
    sandbox.ok("hbackup-check store").says("2 backups");
    assert_eq!(sandbox.ok("hbackup cat ./store old file").out, "old");

    sandbox.configure();
    interrupt_until_done(
        &sandbox,
        "hbackup-server add-user server.toml new --store main",
        || {
            assert!(
                sandbox
                    .read("server.toml")
                    .starts_with(hbackup_testkit::CONFIG.trim_end())
            );
        },
    );
    assert!(sandbox.read("server.toml").contains("[user.new]"));
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn hsync_loses_nothing() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    two_backups(&sandbox);
    let url = format!("http://127.0.0.1:{}/hsync.php", daemon.client("http").port);
    sandbox.ok(&format!(
        "hsync -url {url} -r main -u reader -p reader-pw clone"
    ));
    let whole = crate::sync::holdings(&sandbox, "main");
    sandbox.write("main/src/dir/small", "mine");
    interrupt_until_done(&sandbox, "hsync pull main", || {
        assert!(["mine", "one"].contains(&&*sandbox.read("main/src/dir/small")));
    });
    assert_eq!(crate::sync::holdings(&sandbox, "main"), whole);
}

#[test]
fn a_command_that_waits_for_its_server_ends_at_once() {
    let sandbox = Sandbox::new();
    for command in [
        "list {}",
        "ls {} b",
        "cat {} b",
        "diff {} a b",
        "find {} x",
        "status {}",
    ] {
        let silent = TcpListener::bind("127.0.0.1:0").unwrap();
        silent.set_nonblocking(true).unwrap();
        let command = command.replace("{}", &silent.local_addr().unwrap().to_string());
        let process = sandbox.start_in_foreground(&format!("HBACKUP_PASSWORD=x hbackup {command}"));
        let mut connection = None;
        wait_for("a connection", || {
            connection = silent.accept().ok();
            connection.is_some()
        });
        interrupt(process);
    }
}

#[test]
fn output_that_is_cut_off_is_not_kept() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init store");
    let dump = "sh -c 'echo half; echo dumping >&2; exec cat'";
    sandbox.write(
        "piped",
        format!("{dump} | hbackup backup ./store - --name db"),
    );
    for line in [
        "sh piped",
        &format!("hbackup backup ./store --name db -- {dump}"),
    ] {
        let mut terminal = sandbox.on_terminal(line);
        terminal.wait_for("dumping");
        terminal.type_in("\x03");
        assert_eq!(terminal.wait(), SIGINT, "{}", terminal.screen());
        assert!(sandbox.list("./store").is_empty());
    }
}

#[test]
fn the_password_prompt_gives_the_echo_back() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let mut terminal = sandbox.on_terminal(&format!("hbackup list 127.0.0.1:{}", daemon.port));
    wait_for("the prompt", || !terminal.echoes());
    terminal.type_in("sec\x03");
    assert_eq!(terminal.wait(), SIGINT);
    assert!(
        terminal.echoes() && !terminal.screen().contains("sec"),
        "{}",
        terminal.screen()
    );
}

#[test]
fn watch_saves_first_and_says_so() {
    let sandbox = Sandbox::new();
    sandbox.write("src/file", "one");
    let mut terminal = sandbox.on_terminal("hbackup watch ./store src --interval 1h");
    terminal.wait_for("complete");
    sandbox.write("src/file", "two");
    terminal.type_in("\x03");
    assert_eq!(terminal.wait(), 0);
    assert!(terminal.screen().contains("saving the latest changes"));
    sandbox.assert_restores("./store", "src", "src");
}
