//! Conditional and range requests, by RFC 9110.

use hbackup_testkit::{Answer, Daemon, Sandbox, sha256};

const CONTENT: &str = "0123456789";
const FILE: &str = "/hsync?repository=main&function=file&path=src/file";

fn serve(sandbox: &Sandbox) -> Daemon {
    let daemon = sandbox.web_daemon("");
    sandbox.write("src/file", CONTENT);
    sandbox.write("src/empty", "");
    sandbox.backup("./store src");
    daemon
}

/// `headers` has a header a line, with TAG for the file's entity tag.
fn ask(daemon: &Daemon, method: &str, target: &str, headers: &str) -> Answer {
    let tag = format!("\"{}\"", sha256(CONTENT.as_bytes()));
    let mut http = daemon.http_as("reader");
    for line in headers.replace("TAG", &tag).lines() {
        let (name, value) = line.split_once(": ").unwrap();
        http = http.header(name, value);
    }
    http.send(method, target, "")
}

#[test]
fn entity_tags_are_compared_as_each_condition_requires() {
    let sandbox = Sandbox::new();
    let daemon = serve(&sandbox);
    for (method, headers, status) in [
        ("GET", "If-Match: W/TAG", 412),
        ("GET", "If-Match: \"a,b\", TAG", 200),
        ("GET", "If-Match: \"other\"\nIf-Match: TAG", 200),
        ("GET", "If-Match: *", 200),
        ("GET", "If-Match: \"other\"\nIf-None-Match: TAG", 412),
        ("GET", "If-None-Match: W/TAG", 304),
        ("GET", "If-None-Match: \"other\"\nIf-None-Match: TAG", 304),
        ("GET", "If-None-Match: \"*\", \"other\"", 200),
        ("GET", "If-None-Match: TAG\nRange: bytes=99-", 304),
        ("HEAD", "If-None-Match: *", 304),
        ("POST", "If-None-Match: TAG", 412),
        ("POST", "If-None-Match: \"other\"", 200),
        (
            "GET",
            "If-Modified-Since: Fri, 01 Jan 2999 00:00:00 GMT",
            200,
        ),
        (
            "GET",
            "If-Unmodified-Since: Thu, 01 Jan 1970 00:00:00 GMT",
            200,
        ),
        ("GET", "Range: bytes=1-\nIf-Range: TAG", 206),
        ("GET", "Range: bytes=1-\nIf-Range: W/TAG", 200),
        (
            "GET",
            "Range: bytes=1-\nIf-Range: Thu, 01 Jan 1970 00:00:00 GMT",
            200,
        ),
    ] {
        assert_eq!(
            ask(&daemon, method, FILE, headers).status,
            status,
            "{method} {headers}"
        );
    }
}

#[test]
fn only_get_has_ranges() {
    let sandbox = Sandbox::new();
    let daemon = serve(&sandbox);
    for method in ["HEAD", "POST"] {
        for range in ["Range: bytes=2-3", "Range: bytes=99-"] {
            let answer = ask(&daemon, method, FILE, range).is(200);
            assert_eq!(answer.header("content-length"), "10");
            assert_eq!(answer.header("content-range"), "");
        }
    }
}

#[test]
fn a_range_is_read_by_its_grammar() {
    let sandbox = Sandbox::new();
    let daemon = serve(&sandbox);
    for (range, status, content_range) in [
        ("BYTES=2-3", 206, "bytes 2-3/10"),
        ("bytes=2-3, ", 206, "bytes 2-3/10"),
        ("bytes=8-99999999999999999999999", 206, "bytes 8-9/10"),
        ("bytes=-99999999999999999999999", 206, "bytes 0-9/10"),
        ("bytes=99999999999999999999999-", 416, "bytes */10"),
        ("bytes=-0", 416, "bytes */10"),
        ("bytes=20-30,40-", 416, "bytes */10"),
        ("bytes=0-1,40-", 200, ""),
        ("bytes=+2-3", 200, ""),
        ("bytes=3-2", 200, ""),
        ("lines=2-3", 200, ""),
    ] {
        let answer = ask(&daemon, "GET", FILE, &format!("Range: {range}")).is(status);
        assert_eq!(answer.header("content-range"), content_range, "{range}");
    }
    let empty = FILE.replace("src/file", "src/empty");
    ask(&daemon, "GET", &empty, "Range: bytes=-5").is(200);
    ask(&daemon, "GET", &empty, "Range: bytes=0-").is(416);
}

#[test]
fn conditions_hold_for_what_has_no_tag_too() {
    let sandbox = Sandbox::new();
    let daemon = serve(&sandbox);
    for target in [
        "/",
        "/download?path=src",
        "/hsync?repository=main&function=structure",
    ] {
        ask(&daemon, "GET", target, "If-Match: TAG").is(412);
        ask(&daemon, "GET", target, "If-Match: *").is(200);
        ask(&daemon, "GET", target, "If-None-Match: TAG").is(200);
        assert!(
            ask(&daemon, "GET", target, "If-None-Match: *")
                .is(304)
                .body
                .is_empty()
        );
    }
    ask(&daemon, "GET", "/download?path=missing", "If-Match: TAG").is(404);
}
