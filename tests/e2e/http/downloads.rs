//! Files and zips: ranges, names, and damage.

use std::ffi::OsStr;
use std::io::{Cursor, Read, Write};
use std::os::unix::ffi::OsStrExt;

use hbackup_testkit::{Answer, Sandbox, noise, store, tree};

use super::{call, link, nodes, paths, publish, site, unzip};

#[test]
fn ranges_head_and_etags_let_a_download_resume() {
    let (sandbox, content) = (Sandbox::new(), noise(1, 700_000));
    let daemon = site(&sandbox, "");
    sandbox.write("src/big.pdf", &content);
    sandbox.write("src/empty", "");
    publish(&sandbox, &daemon);
    let (http, target) = (daemon.client("http"), call("site", "file&path=/big.pdf"));
    assert!(http.get(&target).is(200).body == content);
    assert!(
        http.get(&call("site", "file&path=empty"))
            .is(200)
            .body
            .is_empty()
    );
    let head = http.send("HEAD", &target, "").is(200);
    let facts = ["content-length", "content-type", "accept-ranges"].map(|name| head.header(name));
    assert_eq!(
        (facts, head.body.len()),
        (["700000", "application/pdf", "bytes"], 0)
    );
    for (range, start, end) in [
        ("0-0", 0, 1),
        ("5-300000", 5, 300_001),
        ("400000-", 400_000, 700_000),
        ("-7", 699_993, 700_000),
        ("9-9999999", 9, 700_000),
    ] {
        let part = http
            .header("Range", &format!("bytes={range}"))
            .get(&target)
            .is(206);
        assert_eq!(
            part.header("content-range"),
            format!("bytes {start}-{}/700000", end - 1)
        );
        assert!(part.body == content[start..end], "{range}");
    }
    let past = http.header("Range", "bytes=700000-").get(&target).is(416);
    assert_eq!(past.header("content-range"), "bytes */700000");
    http.header("Range", "bytes=0-1,5-6").get(&target).is(200);
    let tag = head.header("etag");
    let resuming = http.header("Range", "bytes=3-").header("If-Range", tag);
    http.header("If-None-Match", tag).get(&target).is(304);
    resuming.get(&target).is(206);

    sandbox.write("src/big.pdf", "changed");
    publish(&sandbox, &daemon);
    http.header("If-None-Match", tag).get(&target).is(200);
    http.header("If-Match", tag).get(&target).is(412);
    assert_eq!(resuming.get(&target).is(200).text(), "changed");
}

#[test]
fn files_gives_a_zip_of_files_and_folders_with_their_modes_and_times() {
    let (sandbox, large) = (Sandbox::new(), noise(2, 9 << 20));
    let daemon = site(&sandbox, "");
    for path in ["dir/run", "dir/é/a b", "other", "left out"] {
        sandbox.write(format!("src/{path}"), path.repeat(100));
    }
    sandbox.write("src/dir/large", &large);
    sandbox.write("src/dir/empty", "");
    sandbox.chmod("src/dir/run", 0o4750);
    tree::set_mtime(&sandbox.path("src/dir/run"), 1_500_000_000, 0);
    link(&sandbox, "src/dir/link", "run");
    publish(&sandbox, &daemon);
    let form = "repository=site&function=files&path0=/other&path1=dir&path2=dir/run";
    let answer = daemon.client("http").post("/hsync.php", form);
    let mut archive = zip::ZipArchive::new(Cursor::new(answer.body.clone())).unwrap();
    assert!(archive.by_name("dir/link").unwrap().is_symlink());
    let run = archive.by_name("dir/run").unwrap();
    let time = run.last_modified().unwrap().to_string();
    assert_eq!(
        (run.unix_mode(), &time[..]),
        (Some(0o100_750), "2017-07-14 02:40:00")
    );
    let members = unzip(answer);
    let names = [
        "dir/",
        "dir/empty",
        "dir/large",
        "dir/link",
        "dir/run",
        "dir/é/",
        "dir/é/a b",
        "other",
    ];
    assert_eq!(members.keys().collect::<Vec<_>>(), names);
    assert!(members["dir/large"] == large && members["other"] == b"other".repeat(100));
}

#[test]
fn a_zip_of_more_entries_than_the_old_format_holds_is_zip64() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "follow_links = true");
    // Links that are followed make 67,000 entries of 520.
    for number in 0..260 {
        std::fs::create_dir_all(sandbox.path(format!("src/dir/{number}"))).unwrap();
        link(&sandbox, &format!("src/link{number}"), "dir");
    }
    publish(&sandbox, &daemon);
    assert_eq!(
        unzip(daemon.client("http").get(&call("site", "files&path0=/"))).len(),
        261 * 261
    );
}

#[test]
fn names_stay_text_and_stored_pages_never_run() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    for name in [
        &b"a\r\nSet-Cookie: \"x\".html"[..],
        b"caf\xe9 +&?#'*",
        b"..\\..\\evil",
        b"x\\..\\..\\evil",
        b"C:evil",
        b"image.svg",
    ] {
        sandbox.write(
            sandbox.path("src").join(OsStr::from_bytes(name)),
            "<script>alert(1)</script>",
        );
    }
    publish(&sandbox, &daemon);
    let http = daemon.client("http");
    for path in [
        "a%0D%0ASet-Cookie:+%22x%22.html",
        "caf%E9+%2B%26%3F%23'*",
        "image.svg",
    ] {
        for answer in [
            http.get(&call("site", &format!("file&path={path}"))),
            daemon
                .http_as("reader")
                .get(&format!("/download?path=src/{path}")),
        ] {
            let answer = answer.is(200).says("<script>");
            let disposition = answer.header("content-disposition");
            assert!(
                disposition.starts_with("attachment; ") && disposition.matches('"').count() == 2
            );
            assert!(
                answer
                    .header("content-security-policy")
                    .starts_with("sandbox;")
            );
            assert_eq!(
                [
                    answer.header("x-content-type-options"),
                    answer.header("set-cookie")
                ],
                ["nosniff", ""]
            );
        }
    }
    let listed = nodes(&http.get(&call("site", "structure")).json());
    assert!(listed.contains_key("a\r\nSet-Cookie: \"x\".html"));
    assert_eq!(listed["caf\u{fffd} +&?#'*"]["name_b64"], "Y2Fm6SArJj8jJyo=");
    let members = unzip(
        daemon
            .http_as("reader")
            .get(&call("main", "files&path0=src")),
    );
    assert!(members.contains_key("src/.._.._evil") && members.contains_key("src/x_.._.._evil"));
    assert!(unzip(http.get(&call("site", "files&path0=C:evil"))).contains_key("C_evil"));
}

#[track_caller]
fn assert_fails(answer: Answer) {
    assert!(answer.status == 500 || !answer.whole, "{}", answer.head);
}

#[test]
fn damaged_content_never_arrives_whole() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    let contents = [
        ("small", 100),
        ("large", 3 << 20),
        ("even", 256 << 10),
        ("cut", 1 << 20),
    ];
    let contents = contents.map(|(name, size)| (name, noise(size as u64, size)));
    contents
        .iter()
        .for_each(|(name, content)| sandbox.write(format!("src/{name}"), content));
    sandbox.write("src/sound", "sound");
    publish(&sandbox, &daemon);
    let http = daemon.http_as("reader");
    for (name, content) in &contents {
        let object = store::object(&sandbox.path("store"), content);
        if *name == "cut" {
            store::truncate(&object)
        } else {
            store::flip_bit(&object)
        }
        let target = call("site", &format!("file&path={name}"));
        assert_fails(http.get(&target));
        assert_fails(http.get(&call("site", &format!("files&path0={name}"))));
        assert_fails(http.get(&format!("/download?path=src/{name}")));
        // These start after the flipped bit, as a resumed download would.
        for start in [content.len() / 2, content.len() - 1, content.len()] {
            assert_fails(
                http.header("Range", &format!("bytes={start}-"))
                    .get(&target),
            );
        }
    }
    http.get(&call("site", "file&path=small"))
        .is(500)
        .says("small is damaged");
    assert_fails(http.get("/download?path=src"));
    http.get(&call("site", "file&path=sound")).is(200);
    daemon.wait_for_log("large is damaged");
}

#[test]
fn a_tree_stands_in_for_its_damaged_manifest_and_is_still_verified() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    ["sound", "flipped", ".hidden"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), name));
    publish(&sandbox, &daemon);
    store::flip_bit(&tree::files(&sandbox.path("store/manifests"))[0]);
    store::flip_bit(&sandbox.path("store/data/src/flipped"));
    let http = daemon.client("http");
    assert_eq!(
        paths(&http.get(&call("site", "structure")).json()),
        ["flipped", "sound"]
    );
    assert_eq!(
        http.get(&call("site", "file&path=sound")).is(200).text(),
        "sound"
    );
    http.get(&call("site", "file&path=flipped"))
        .is(500)
        .says("damaged");
    let reader = daemon.http_as("reader");
    reader
        .get("/browse?path=src")
        .is(200)
        .says("is damaged")
        .says("sound");
}

#[test]
fn an_older_backup_does_not_stand_in_for_a_damaged_record() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/file", "one");
    publish(&sandbox, &daemon);
    sandbox.write("src/file", "two");
    let id = publish(&sandbox, &daemon)["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let records = tree::files(&sandbox.path("store/backups"));
    store::truncate(
        records
            .iter()
            .find(|path| path.ends_with(format!("{id}.json")))
            .unwrap(),
    );
    daemon
        .client("http")
        .get(&call("site", "structure"))
        .is(500)
        .says("damaged");
}

#[test]
fn a_client_that_stops_reading_loses_its_hold_on_the_backup() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    sandbox.write("src/large", vec![1; 48 << 20]);
    let id = sandbox.backup("./store src")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let daemon = sandbox.daemon_with("-p 0 -f server.toml --http 127.0.0.1:0 --timeout 2s");
    let mut stalled = daemon.client("http").connect();
    // The login is reader:reader-pw.
    let request = "GET /download?path=src HTTP/1.1\r\nHost: localhost\r\n\
                   Authorization: Basic cmVhZGVyOnJlYWRlci1wdw==\r\n\r\n";
    stalled.write_all(request.as_bytes()).unwrap();
    let mut start = [0; 12];
    stalled.read_exact(&mut start).unwrap();
    assert_eq!(&start, b"HTTP/1.1 200");
    sandbox.ok(&format!("hbackup-server forget store {id}"));
    daemon.http_as("reader").get("/download?path=src").is(404);
}
