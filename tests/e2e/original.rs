//! Standing in for the original hbackup: its protocol, its command line and its stores.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;

use hbackup_testkit::{Sandbox, TextClient, md5, noise, store, tree, wait_for};

/// A store as the original's server leaves it: no attributes, no records, and a leftover upload.
fn original_store(sandbox: &Sandbox) {
    for (path, content) in [
        ("monday/notes", "kept"),
        ("monday/sub/empty", ""),
        ("tuesday/notes", "kept"),
        ("tuesday/more", "more"),
    ] {
        let (object, name) = (
            store::object(&sandbox.path("store"), content.as_bytes()),
            sandbox.path("store/data").join(path),
        );
        sandbox.write(&object, content);
        fs::create_dir_all(name.parent().unwrap()).unwrap();
        fs::hard_link(object, name).unwrap();
    }
    std::os::unix::fs::symlink("notes", sandbox.path("store/data/monday/link")).unwrap();
    sandbox.write("store/hashed_file/tmp.4711", "half");
}

#[test]
fn each_request_gets_the_reply_that_the_originals_clients_expect() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let mut client = TextClient::connect(daemon.port);
    client.send(b"MKDIR too-early\n");
    assert_eq!(client.ask("PASS admin-pw"), "ERROR password");
    assert_eq!(client.ask("PASS writer-pw"), "OK password ok");
    let stored = |uploaded| ("OK file in server".to_owned(), uploaded);
    assert_eq!(client.file("n/first", b"1"), stored(true));
    assert!(
        sandbox.exists("store/data/n/first"),
        "the first file has its name before its OK"
    );
    assert_eq!(client.file("/n//./two+words%2B", b"22"), stored(true));
    assert_eq!(
        client.file("n%2Ftwo%20words%2b", b"22"),
        ("OK same file in server".to_owned(), false)
    );
    assert_eq!(client.file("n/copy", b"22"), stored(false));
    assert_eq!(client.file("n/empty", b""), stored(false));
    for name in ["n/first", "n", "n/first/below"] {
        assert!(
            client.file(name, b"22").0.starts_with("ERROR file exists")
                && !client.file(name, b"333").1
        );
    }
    assert!(
        client
            .ask(&format!("FILE {} 3 n/torn/x", md5(b"333")))
            .starts_with("DATA")
    );
    client.send(b"334");
    assert!(client.reply().starts_with("ERROR upload file md5sum error"));
    assert_eq!(
        [client.ask("MKDIR n/d/e"), client.ask("MKDIR n/d")],
        ["OK mkdir", "OK mkdir, dir in server"]
    );
    assert_eq!(
        [
            client.ask("MKLINK m/l ..%2Fx"),
            client.ask("MKLINK m/l ../x")
        ],
        ["OK mklink", "OK mklink, link in server"]
    );
    assert_eq!(client.file("n/last", b"4444"), stored(true));
    assert_eq!(
        client.ask("END"),
        "BYE File/Dir/Link: 6/2/2 UploadBytes/TotalBytes: 10/11"
    );
    assert_eq!(client.reply(), "");
    assert_eq!(
        [
            sandbox.read("store/data/n/two words+"),
            sandbox.read("store/data/n/last")
        ],
        ["22", "4444"]
    );
    assert!(!sandbox.exists("store/data/n/torn") && !sandbox.exists("store/data/too-early"));
    for (line, reply) in [
        ("MKDIR n/first", "ERROR mkdir, name exists, exit"),
        ("MKDIR m/l", "ERROR mkdir, name exists, exit"),
        ("MKLINK m/l other", "ERROR mklink, name exists, exit"),
        ("HELLO", "ERROR unknow cmd, exit"),
        ("FILE 00", ""),
    ] {
        let mut client = TextClient::logged_in(daemon.port, "writer-pw");
        assert_eq!([client.ask(line), client.reply()], [reply, ""]);
    }
    sandbox.write("src/a", "4444");
    assert_eq!(
        sandbox.backup(&format!("{} src", daemon.remote("writer")))["uploaded_bytes"],
        0
    );
    sandbox.ok("hbackup-check store");
}

#[test]
fn bad_requests_store_nothing() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", "x");
    sandbox.write("outside/f", "x");
    sandbox.backup("./store src --name recorded");
    assert_eq!(
        TextClient::logged_in(daemon.port, "writer-pw").ask("MKLINK out ../../outside"),
        "OK mklink"
    );
    let everything = || {
        ["store/data", "store/hashed_file", "outside"].map(|top| tree::paths(&sandbox.path(top)))
    };
    let before = everything();
    for name in [
        "../escape",
        "a/%2E%2E/%2e%2e/escape",
        "out/escape",
        "recorded/new",
        "recorded/a",
        "@2026/x",
        "a%00b",
    ] {
        for request in [
            format!("FILE {} 1 {name}", md5(b"x")),
            format!("FILE {} 1 {name}", md5(b"y")),
            format!("MKDIR {name}"),
            format!("MKLINK {name} t"),
        ] {
            assert!(
                TextClient::logged_in(daemon.port, "writer-pw")
                    .ask(&request)
                    .starts_with("ERROR"),
                "{request}"
            );
        }
    }
    for request in [
        format!("MKDIR {}", "a/".repeat(9000)),
        "FILE xyz 1 a".to_owned(),
        format!("FILE {} -1 a", md5(b"y")),
    ] {
        let reply = TextClient::logged_in(daemon.port, "writer-pw").ask(&request);
        assert!(reply.is_empty() || reply.starts_with("ERROR"));
    }
    let mut short = TextClient::logged_in(daemon.port, "writer-pw");
    assert!(
        short
            .ask(&format!("FILE {} 9 short/x", md5(b"123456789")))
            .starts_with("DATA")
    );
    short.send(b"1234");
    drop(short);
    daemon.stop().exits(0);
    assert_eq!(everything(), before);
    assert_eq!(tree::paths(&sandbox.path("store/staging")).len(), 1);
}

#[test]
fn what_was_acknowledged_lands_when_a_client_pauses_or_just_closes() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let mut client = TextClient::logged_in(daemon.port, "writer-pw");
    ["1", "2"]
        .iter()
        .for_each(|name| drop(client.file(name, name.as_bytes())));
    wait_for("the pause's flush", || sandbox.exists("store/data/2"));
    client.file("3", b"3");
    drop(client);
    wait_for("the last flush", || sandbox.exists("store/data/3"));
}

#[test]
fn no_legacy_turns_the_text_protocol_off() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    let daemon = sandbox.daemon_with("-p 0 -f server.toml --no-legacy");
    assert!(
        TextClient::connect(daemon.port)
            .ask("PASS writer-pw")
            .starts_with("ERROR")
    );
}

#[test]
fn legacy_merges_and_names_what_the_server_refuses() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    ["src/a b+c%", "src/sub/empty", "src/z"]
        .iter()
        .for_each(|path| sandbox.write(path, path.repeat(path.len() % 13)));
    sandbox.write("src/large", noise(1, 300_000));
    std::os::unix::fs::symlink("a b", sandbox.path("src/link")).unwrap();
    let line = format!(
        "hbackup 127.0.0.1 --legacy {} writer-pw src/ night",
        daemon.port
    );
    sandbox.ok(&line);
    sandbox
        .shell("diff -r --no-dereference src store/data/night")
        .exits(0);
    sandbox
        .shell("echo new > src/large; echo new > src/zz")
        .exits(0);
    sandbox
        .run(&line)
        .exits(1)
        .says("src/large")
        .says("file exists");
    assert!(!sandbox.exists("store/data/night/zz"));
    sandbox.run(&format!("{line} -e log")).exits(3);
    assert!(sandbox.exists("store/data/night/zz") && sandbox.read("log").contains("src/large"));
    sandbox
        .run(&line.replace("writer-pw", "wrong"))
        .exits(1)
        .says("refused the password");
}

#[test]
fn without_legacy_a_silent_text_server_never_sees_the_password() {
    let (sandbox, listener) = (Sandbox::new(), TcpListener::bind("127.0.0.1:0").unwrap());
    sandbox.write("src/a", "x");
    let run = sandbox.start(&format!(
        "hbackup 127.0.0.1 {} hunter2 src --timeout 1",
        listener.local_addr().unwrap().port()
    ));
    let heard: Vec<u8> = BufReader::new(listener.accept().unwrap().0)
        .split(b'\n')
        .map_while(Result::ok)
        .flatten()
        .collect();
    run.wait().exits(1).says("--legacy");
    assert!(!heard.is_empty() && !heard.windows(7).any(|window| window == b"hunter2"));
}

#[test]
fn a_hash_cache_is_never_trusted() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "true");
    let lie = format!(
        "{} {} src/a\n",
        sandbox.path("src/a").metadata().unwrap().mtime(),
        md5(b"fake")
    );
    sandbox.write("hashes", &lie);
    sandbox.backup("./store src -m hashes");
    assert_eq!(
        [sandbox.read("store/data/src/a"), sandbox.read("hashes")],
        ["true".to_owned(), lie]
    );
}

#[test]
fn the_originals_store_is_read_and_checked_without_a_change() {
    let sandbox = Sandbox::new();
    original_store(&sandbox);
    let before = tree::snapshot(&sandbox.path("store"));
    sandbox
        .ok("hbackup-check store")
        .says("note: hashed_file/tmp.4711")
        .says("ok: 0 backups, 3 objects");
    sandbox.ok("hbackup list ./store").says("monday");
    sandbox
        .ok("hbackup ls ./store monday")
        .says("link -> notes")
        .says("sub/");
    assert_eq!(
        sandbox.ok("hbackup cat ./store data/tuesday more").out,
        "more"
    );
    assert_eq!(
        sandbox.ok("hbackup diff ./store monday tuesday").out,
        "- link\n+ more\n- sub/\n- sub/empty\n"
    );
    sandbox.ok("hbackup restore ./store monday out");
    sandbox
        .shell("diff -r --no-dereference out store/data/monday")
        .exits(0);
    sandbox.run("hbackup ls ./store monday/link/x").exits(1);
    tree::assert_same(&tree::snapshot(&sandbox.path("store")), &before);
    store::flip_bit(&sandbox.path("store/data/monday/notes"));
    sandbox
        .run("hbackup restore ./store tuesday bad")
        .exits(4)
        .says("notes");
    assert_eq!(
        tree::files(&sandbox.path("bad")),
        [sandbox.path("bad/more")]
    );
    sandbox
        .run("hbackup-check store")
        .exits(4)
        .says("data/monday/notes")
        .says("data/tuesday/notes");
}

#[test]
fn new_backups_reuse_its_objects_and_prune_leaves_its_trees() {
    let sandbox = Sandbox::new();
    original_store(&sandbox);
    sandbox.write("src/notes", "kept");
    let record = sandbox.backup("./store src --name monday");
    assert!(record["uploaded_bytes"] == 0 && record["tree"] != "data/monday");
    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        record["id"].as_str().unwrap()
    ));
    assert_eq!(
        (
            store::objects(&sandbox.path("store")).len(),
            sandbox.read("store/data/monday/notes").as_str()
        ),
        (4, "kept")
    );
}

#[test]
fn an_empty_object_from_a_power_cut_is_asked_for_again_and_repaired() {
    for native in [true, false] {
        let sandbox = Sandbox::new();
        original_store(&sandbox);
        sandbox.write("store/data/monday/notes", "");
        sandbox.run("hbackup cat ./store monday notes").exits(4);
        let daemon = sandbox.daemon();
        sandbox.write("src/notes", "kept");
        sandbox.ok(&format!(
            "hbackup backup {} src --name monday {}",
            daemon.remote("writer"),
            if native { "" } else { "--legacy" }
        ));
        assert_eq!(sandbox.read("store/data/tuesday/notes"), "kept");
        sandbox.ok("hbackup-check store");
    }
}

#[test]
fn adopt_gives_a_tree_a_record_unless_it_overlaps_another() {
    let sandbox = Sandbox::new();
    original_store(&sandbox);
    sandbox.write("store/data/monday/by-hand", "never stored");
    sandbox.ok("hbackup-server adopt store monday store/data/tuesday/more");
    let records = sandbox.list("./store");
    assert!(
        records
            .iter()
            .any(|record| record["tree"] == "data/monday" && record["files"] == 3)
    );
    for (tree, why) in [
        ("monday", "already"),
        ("monday/sub", "lies inside"),
        ("tuesday", "holds"),
        ("friday", "no tree"),
    ] {
        sandbox
            .run(&format!("hbackup-server adopt store {tree}"))
            .exits(1)
            .says(why);
    }
    sandbox.ok("hbackup-check store").says("2 backups");
    sandbox.ok("hbackup restore ./store monday out");
    sandbox
        .shell("diff -r --no-dereference out store/data/monday")
        .exits(0);
}
