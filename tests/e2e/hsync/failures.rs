//! Whatever goes wrong, old files stay whole and the exit code says so.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::atomic::{AtomicU32, Ordering};

use hbackup_testkit::{Sandbox, wait_for};

use super::mock::{Answer, Dialect, Mock};
use super::{assert_mirrors, cloned, names};

const HALF: &str = "HTTP/1.1 200 OK\r\nContent-Length: 8\r\n\r\nnew ";

#[test]
fn a_failed_download_leaves_the_old_file_and_the_others_go_on() {
    type Failure = (fn() -> Answer, &'static str);
    let failures: [Failure; 7] = [
        (
            || Answer::Status(500, "disk on fire"),
            "500 Internal Server Error (disk on fire)",
        ),
        (|| Answer::Raw(HALF), "broke off"),
        (
            || Answer::Raw("HTTP/1.1 200 OK\r\nContent-Length: 9\r\n\r\nnew text"),
            "broke off",
        ),
        (|| Answer::Raw(""), "connection closed"),
        (
            || Answer::Raw("HTTP/1.1 302 Found\r\nLocation: /moved\r\n\r\n"),
            "if you trust /moved",
        ),
        (|| Answer::Ok("short".into()), "less than the 8 bytes"),
        (
            || Answer::Ok("far too long".into()),
            "more than the 8 bytes",
        ),
    ];
    let (sandbox, mock) = cloned(Dialect::Php, &["a"]);
    sandbox.write("served/a", "new text");
    for (round, (answer, why)) in failures.into_iter().enumerate() {
        sandbox.write("served/b", "x".repeat(round));
        mock.intercept(move |request| request.is_for_file("/a").then(answer));
        let ran = sandbox
            .run("hsync pull repo")
            .exits(1)
            .says("cannot pull /a: ")
            .says(why);
        ran.says(&format!("Pulled : 1, {round} Bytes"));
        assert_eq!(sandbox.read("repo/a"), "a");
        assert_eq!(names(&sandbox, "repo"), [".hsync.properties", "a", "b"]);
    }
    mock.intercept(|_| None);
    sandbox.ok("hsync pull repo");
    assert_mirrors(&sandbox);
}

#[test]
fn a_passing_failure_is_tried_again() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    sandbox.write("served/a", "text");
    let tries = AtomicU32::new(0);
    mock.intercept(move |request| {
        match request
            .is_for_file("/a")
            .then(|| tries.fetch_add(1, Ordering::SeqCst))?
        {
            0 => Some(Answer::Raw("")),
            1 => Some(Answer::Status(503, "busy")),
            _ => None,
        }
    });
    sandbox.ok("hsync pull repo");
    assert_mirrors(&sandbox);
}

#[test]
fn a_running_pull_shows_no_half_file_keeps_others_out_and_can_be_killed() {
    let (sandbox, mock) = cloned(Dialect::Specified, &["sub/a"]);
    sandbox.write("served/sub/a", "new text");
    mock.intercept(|request| request.is_for_file("/sub/a").then_some(Answer::Stall(HALF)));
    let running = sandbox.start("hsync pull repo");
    wait_for("a temporary file", || {
        names(&sandbox, "repo/sub").len() == 2
    });
    sandbox
        .run("hsync pull repo/sub")
        .exits(5)
        .says("already running");
    running.kill();
    assert_eq!(sandbox.read("repo/sub/a"), "sub/a");
    mock.intercept(|_| None);
    sandbox.ok("hsync pull repo");
    assert_mirrors(&sandbox);
}

#[test]
fn a_silent_server_is_given_up() {
    let (sandbox, mock) = cloned(Dialect::Specified, &["a"]);
    sandbox.write("served/a", "new text");
    for (function, start) in [("metadata", ""), ("file", HALF)] {
        mock.intercept(move |it| (it.get("function") == function).then_some(Answer::Stall(start)));
        sandbox
            .run("hsync -timeout 1 pull repo")
            .exits(1)
            .says("timed out");
        assert_eq!(sandbox.read("repo/a"), "a");
    }
}

#[test]
fn a_pull_stops_when_the_server_has_gone_or_refuses_the_login() {
    let (sandbox, mock) = cloned(Dialect::Php, &[]);
    (0..100).for_each(|number| sandbox.write(format!("served/{number}"), "content"));
    mock.intercept(|it| (it.get("function") == "file").then_some(Answer::Status(401, "")));
    sandbox
        .run("hsync pull repo")
        .exits(1)
        .says("no longer accepts the login");
    assert!(mock.requests("file").len() <= 8);
    mock.intercept(|it| (it.get("function") == "file").then_some(Answer::Raw("")));
    sandbox
        .run("hsync pull repo")
        .exits(1)
        .says("no longer answers")
        .never_says("/99");
}

#[test]
fn a_broken_listing_changes_nothing() {
    let (sandbox, mock) = cloned(Dialect::Php, &["a"]);
    for (listing, why) in [
        (
            r#"{"type":"d","nodes":[{"name":"b","type":"f"},"#,
            "malformed at byte",
        ),
        (
            r#"{"type":"d","nodes":[],}<br><b>Fatal error</b>"#,
            "more after its end",
        ),
        (
            r#"{"type":"d","nodes":[<br><b>Warning</b>],}"#,
            "a node is not an object",
        ),
        ("<html>Log in to this network</html>", "not hsync's JSON"),
        (r#"{"error":"try later"}"#, "no directory there"),
        ("", "not hsync's JSON"),
    ] {
        mock.list(listing);
        sandbox.run("hsync -d pull repo").exits(1).says(why);
        assert_mirrors(&sandbox);
    }
}

#[test]
fn nothing_is_deleted_in_a_directory_that_is_not_fully_listed() {
    let (sandbox, mock) = cloned(Dialect::Php, &["sub/a"]);
    sandbox.write(OsStr::from_bytes(b"served/sub/caf\xe9"), "Latin-1");
    sandbox.write("repo/sub/mine", "local");
    sandbox
        .run("hsync -d pull repo")
        .exits(3)
        .says("an entry of /sub: it has no name");
    mock.list(r#"{"nodes":[{"name":"sub","type":"d"}]}"#);
    sandbox.ok("hsync -d pull repo");
    assert_eq!(names(&sandbox, "repo/sub"), ["a", "mine"]);
}

#[test]
fn the_php_server_cannot_pass_one_file_off_as_another() {
    let (sandbox, _mock) = cloned(Dialect::Php, &["a_b", "x_y/f"]);
    ["a b", "c d", "x y/f"]
        .iter()
        .for_each(|it| sandbox.write(format!("served/{it}"), it));
    let ran = sandbox
        .run("hsync pull repo")
        .exits(1)
        .says("Pulled : 0,")
        .says("3 failures");
    assert_eq!(
        ran.err.matches("cannot serve a path with a space").count(),
        3
    );
    sandbox
        .run("hsync pull 'repo/x y'")
        .exits(1)
        .says("cannot list /x y");
}

#[test]
fn a_clone_that_cannot_start_leaves_nothing() {
    let sandbox = Sandbox::new();
    let mock = Mock::new(&sandbox, Dialect::Php);
    let clone = |more: &str| sandbox.run(&format!("hsync {} {more}", mock.options()));
    clone("-r other clone")
        .exits(1)
        .says("Repository not found");
    clone("-r ../repo clone new")
        .exits(2)
        .says("a folder cannot be named");
    assert_eq!(names(&sandbox, "."), [".output", "home", "served"]);
    clone("clone new/place").exits(0);
    clone("clone new/place").exits(1).says("already exists");
    clone("clone new/place/repo/inner")
        .exits(1)
        .says("is a clone itself");
}
