//! Sizes, times and tables read alike in all commands, and `NO_COLOR` leaves no colour anywhere.

use hbackup_testkit::{Sandbox, tree};

use super::{definitions, two_backups};

/// Whether the screen has a sequence that sets a colour or a style.
fn is_styled(screen: &str) -> bool {
    let is_parameter = |c: char| c.is_ascii_digit() || c == ';';
    screen
        .split("\x1b[")
        .skip(1)
        .any(|rest| rest.trim_start_matches(is_parameter).starts_with('m'))
}

fn screen_of(sandbox: &Sandbox, line: &str) -> String {
    let mut terminal = sandbox.on_terminal(&format!("TERM=xterm-256color {line}"));
    terminal.wait();
    terminal.screen()
}

#[test]
fn help_and_usage_errors_are_styled_only_without_no_color() {
    let sandbox = Sandbox::new();
    let mut lines: Vec<_> = definitions()
        .iter()
        .map(|it| format!("{} --help", it.0))
        .collect();
    lines.extend(["hbackup h 1", "hbackup ls", "hbackup-server -p x", "hsync"].map(String::from));
    for line in lines {
        assert!(is_styled(&screen_of(&sandbox, &line)), "{line}");
        let plain = screen_of(&sandbox, &format!("NO_COLOR=1 {line}"));
        assert!(
            plain.contains("help") && !plain.contains('\x1b'),
            "{line}: {plain:?}"
        );
    }
}

#[test]
fn progress_bars_messages_and_the_log_have_no_colour() {
    let sandbox = Sandbox::new();
    two_backups(&sandbox);
    for (line, shows) in [
        ("hbackup backup ./store src", "backing up ["),
        ("hbackup restore ./store src back", "restoring ["),
        ("hbackup replicate ./store ./copy", "replicating ["),
        (
            "hbackup sync ./store src --name shared --auto",
            "backing up [",
        ),
        ("hbackup-check store", "checking ["),
        ("hbackup status ./store", "OK: "),
        ("hbackup ls ./store missing", "no backup is called"),
    ] {
        let screen = screen_of(&sandbox, &format!("NO_COLOR=1 {line}"));
        assert!(
            screen.contains(shows) && !is_styled(&screen),
            "{line}: {screen:?}"
        );
    }
    sandbox.configure();
    let mut daemon = sandbox.on_terminal(
        "TERM=xterm NO_COLOR=1 hbackup-server -d -p 0 --bind 127.0.0.1 -f server.toml",
    );
    daemon.wait_for("listening on");
    daemon.type_in("\x03");
    assert_eq!(daemon.wait(), 0);
    assert!(!daemon.screen().contains('\x1b'), "{:?}", daemon.screen());
}

#[test]
fn the_bar_of_a_backup_counts_reading_and_sending_apart() {
    let sandbox = Sandbox::new();
    sandbox.write("src/big", hbackup_testkit::noise(1, 3 << 19));
    let backup = sandbox.on_terminal("TERM=xterm hbackup backup ./store src --limit-rate 1K");
    backup.wait_for("1.5 MiB of 1.5 MiB read, ");
    backup.wait_for(" of 1.5 MiB sent");
}

#[test]
fn one_size_and_one_time_read_the_same_in_every_command() {
    let sandbox = Sandbox::new();
    let first = two_backups(&sandbox);
    sandbox.write("store/data/old/big", hbackup_testkit::noise(1, 3 << 19));
    for line in [
        "hbackup backup ./store src",
        "hbackup backup ./store src -n",
        "hbackup restore ./store src back",
        "hbackup replicate ./store ./copy --name src -v",
    ] {
        sandbox.ok(line).says(" 2 files (1.5 MiB)");
    }
    sandbox
        .ok("hbackup-server adopt store old")
        .says(" 1 file (1.5 MiB)");
    for line in [
        "hbackup list ./store",
        "hbackup ls ./store src",
        "hbackup-check store",
    ] {
        sandbox.ok(line).says("1.5 MiB");
    }
    sandbox
        .ok(&format!("hbackup-server forget store {first} -n"))
        .says("free 3 B");

    tree::set_mtime(&sandbox.path("src/big"), 1_000_000_000, 0);
    sandbox.redate(
        &sandbox.backup("./store src --name dated"),
        "2001-09-09T01:46:40Z",
    );
    for line in [
        "ls ./store dated",
        "find ./store big",
        "status ./store dated --max-age 99y",
    ] {
        let ran = sandbox.ok(&format!("TZ=Asia/Tokyo hbackup {line}"));
        ran.says(" 2001-09-09 01:46:40Z ");
    }
    sandbox
        .run("hbackup backup ./store missing -e log")
        .exits(1);
    for log in [sandbox.read("log"), sandbox.daemon().log()] {
        let start = log
            .chars()
            .take(21)
            .map(|c| if c.is_ascii_digit() { '0' } else { c });
        assert_eq!(start.collect::<String>(), "0000-00-00 00:00:00Z ", "{log}");
    }
}

#[test]
fn each_table_has_a_header_over_aligned_columns() {
    let sandbox = Sandbox::new();
    two_backups(&sandbox);
    sandbox.backup("./store src --name a/much/longer/name");
    for (line, title, cell) in [
        ("hbackup list ./store", "STATE", "complete"),
        ("hbackup status ./store", "NEWEST", "complete"),
        ("hbackup-server prune store -n", "REASONS", "no rule"),
    ] {
        let out = sandbox.ok(line).out;
        let column = out.lines().find_map(|line| line.find(title)).expect(&out);
        let cells: Vec<_> = out.lines().filter_map(|line| line.find(cell)).collect();
        assert!(
            cells.len() > 1 && cells.iter().all(|&at| at == column),
            "{out}"
        );
    }
}
