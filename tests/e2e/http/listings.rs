//! hsync's `metadata` and `structure`, and what a repository's settings show.

use hbackup_testkit::{Sandbox, TextClient, tree, wait_for};
use serde_json::json;

use super::{call, link, nodes, paths, publish, repository, site, unzip};

#[test]
fn get_and_post_answer_alike_at_any_path_that_ends_in_hsync() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "description = 'The \"site\"'");
    // The Java client sends this when it has no user.
    let (http, form) = (
        daemon.client("http").login("null", "null"),
        "repository=site&function=metadata",
    );
    let expected = json!({
        "version": 1, "repository": "site", "name": "site", "description": "The \"site\"",
        "extensions": "ZIP,PERMS", "functions": "metadata,structure,file,files",
    });
    for path in ["/hsync.php", "/a/b/hsync.php", "/hsync"] {
        assert_eq!(http.get(&format!("{path}?{form}")).json(), expected);
        assert_eq!(http.post(path, form).json(), expected);
    }
    assert_eq!(
        http.post("/hsync", form)
            .header("access-control-allow-origin"),
        "*"
    );
    http.post("/other.php", form).is(404);
}

#[test]
fn times_and_modes_are_the_sources_in_both_kinds_of_repository() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    for (name, mode, secs) in [("a", 0o750, 1_500_000_000), ("b", 0o604, 1_600_000_000)] {
        sandbox.write(format!("src/dir/{name}"), "equal");
        sandbox.chmod(format!("src/dir/{name}"), mode);
        tree::set_mtime(&sandbox.path(format!("src/dir/{name}")), secs, 123_456_789);
    }
    sandbox.chmod("src/dir", 0o710);
    publish(&sandbox, &daemon);
    for (repository, prefix) in [("site", ""), ("main", "src/")] {
        let top = daemon
            .http_as("reader")
            .get(&call(repository, "structure"))
            .json();
        assert_eq!((&top["name"], &top["type"]), (&json!(""), &json!("d")));
        let facts = |path: &str| {
            let node = &nodes(&top)[&format!("{prefix}{path}")];
            assert!(node["permsOwner"].is_string() && node["permsGroup"].is_string());
            json!([node["type"], node["size"], node["perms"], node["modified"]])
        };
        assert_eq!(
            facts("dir/a"),
            json!(["f", 5, "rrwxr-x---", 1_500_000_000_123_u64])
        );
        assert_eq!(
            facts("dir/b"),
            json!(["f", 5, "rrw----r--", 1_600_000_000_123_u64])
        );
        assert_eq!(facts("dir")[2], "drwx--x---");
    }
}

#[test]
fn path_depth_and_modified_narrow_a_structure() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    ["a/b/new", "a/old", "z"]
        .iter()
        .for_each(|path| sandbox.write(format!("src/{path}"), path));
    tree::set_mtime(&sandbox.path("src/a/old"), 1_000_000_000, 5);
    publish(&sandbox, &daemon);
    let structure = |more: &str| {
        daemon
            .client("http")
            .get(&call("site", &format!("structure&{more}")))
            .json()
    };
    assert!(structure("depth=0").get("nodes").is_none());
    assert_eq!(paths(&structure("depth=1")), ["a", "z"]);
    assert!(nodes(&structure("depth=2"))["a/b"].get("nodes").is_none());
    assert_eq!(paths(&structure("path=//a/")), ["b", "b/new", "old"]);
    assert_eq!(structure("path=a/old")["name"], "old");
    for time in ["1000000000", "1000000000000"] {
        assert_eq!(
            paths(&structure(&format!("modified={time}"))),
            ["a", "a/b", "a/b/new", "z"]
        );
    }
    assert_eq!(structure("modified=999999999999"), structure(""));
    assert_eq!(structure("beautify=true"), structure(""));
}

#[test]
fn a_stores_repository_is_all_of_data_with_or_without_records() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.web_daemon("");
    let structure = |more: &str| {
        daemon
            .http_as("reader")
            .get(&call("main", &format!("structure&{more}")))
            .json()
    };
    assert_eq!(structure("")["nodes"], json!([]));
    sandbox.write("src/.a", "one");
    sandbox.backup("./store src --name top/src");
    sandbox.backup("./store src/.a --name top/single");
    sandbox.write("src/.a", "two");
    let id = sandbox.backup("./store src --name top/src")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    let mut original = TextClient::logged_in(daemon.port, "writer-pw");
    assert_eq!(original.ask("MKDIR old"), "OK mkdir");
    assert_eq!(original.file("old/f", b"text").0, "OK file in server");
    let dated = ["", "/top", "/top/src", "/top/src/.a"].map(|path| format!("{id}{path}"));
    let named = ["old", "old/f", "top", "top/single", "top/src", "top/src/.a"].map(String::from);
    assert_eq!(paths(&structure("")), [&dated[..], &named].concat());
    assert_eq!(paths(&structure("path=top&depth=1")), ["single", "src"]);
    let members = unzip(daemon.http_as("reader").get(&call("main", "files&path0=/")));
    for (path, content) in [
        ("top/src/.a", "one"),
        ("top/single", "one"),
        (&dated[3], "two"),
        ("old/f", "text"),
    ] {
        let answer = daemon
            .http_as("reader")
            .get(&call("main", &format!("file&path={path}")));
        assert_eq!(
            (answer.is(200).text(), &members[path][..]),
            (content.to_owned(), content.as_bytes())
        );
    }
}

#[test]
fn a_repository_shows_only_its_writers_newest_backup() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    let file = || daemon.client("http").get(&call("site", "file&path=page"));
    sandbox.write("src/page", "another user's");
    sandbox.backup(&format!("{} src", daemon.remote("admin")));
    file().is(404).says("no backup yet");
    for text in ["first", "second"] {
        sandbox.write("src/page", text);
        publish(&sandbox, &daemon);
        assert_eq!(file().is(200).text(), text);
    }
    sandbox.write("src/page", "another user's again");
    sandbox.backup(&format!("{} src", daemon.remote("admin")));
    assert_eq!(file().is(200).text(), "second");

    sandbox.backup(&format!("{} src/page --name src", daemon.remote("writer")));
    assert_eq!(
        paths(&daemon.client("http").get(&call("site", "structure")).json()),
        ["src"]
    );
    daemon
        .client("http")
        .get(&call("site", "file&path=src"))
        .is(200)
        .says("again");
}

#[test]
fn what_a_listing_hides_cannot_be_downloaded() {
    let sandbox = Sandbox::new();
    let sections = [
        repository("plain", "public = true"),
        repository("follows", "public = true\nfollow_links = true"),
        repository(
            "linkless",
            "public = true\nshow_links = false\nfollow_links = true",
        ),
        repository("hidden", "public = true\nshow_hidden = true"),
    ];
    let daemon = sandbox.web_daemon(&sections.concat());
    for path in [
        "src/.secret",
        "src/.git/config",
        "src/dir/.key",
        "outside/file",
    ] {
        sandbox.write(path, "private");
    }
    sandbox.write("src/dir/file", "open");
    link(
        &sandbox,
        "src/absolute",
        sandbox.path("outside").to_str().unwrap(),
    );
    for (name, target) in [
        ("up", "../outside"),
        ("round", "dir/../../outside"),
        ("dot", ".secret"),
        ("peek", "dir/.key"),
        ("in", "dir"),
    ] {
        link(&sandbox, &format!("src/{name}"), target);
    }
    publish(&sandbox, &daemon);
    let http = daemon.client("http");
    for name in ["plain", "follows", "linkless"] {
        for path in [
            ".secret",
            ".git/config",
            "dir/.key",
            "in/.key",
            "absolute/file",
            "up/file",
            "round/file",
            "dot",
            "up",
        ] {
            for function in ["file&path", "files&path0", "structure&path"] {
                http.get(&call(name, &format!("{function}={path}")))
                    .is(404)
                    .says("no such path");
            }
        }
        http.get(&call(name, "file&path=peek")).is(404);
        let members = unzip(http.get(&call(name, "files&path0=")));
        assert!(
            members["dir/file"] == b"open" && !members.values().any(|bytes| bytes == b"private")
        );
        assert!(!members.contains_key("up") && !members.contains_key("absolute"));
    }
    let listed = |name| paths(&http.get(&call(name, "structure")).json());
    assert_eq!(listed("plain"), ["dir", "dir/file", "in", "peek"]);
    assert_eq!(
        listed("follows"),
        ["dir", "dir/file", "in", "in/file", "peek"]
    );
    assert_eq!(listed("linkless"), ["dir", "dir/file"]);
    assert_eq!(
        listed("hidden"),
        [
            ".git",
            ".git/config",
            ".secret",
            "dir",
            "dir/.key",
            "dir/file",
            "in",
            "peek"
        ]
    );
    let status = |name| http.get(&call(name, "file&path=in/file")).status;
    assert_eq!(
        ["plain", "follows", "linkless"].map(status),
        [404, 200, 404]
    );
    http.get(&call("hidden", "file&path=.secret"))
        .is(200)
        .says("private");
    for path in ["src/absolute/file", "src/up/file", "src/absolute"] {
        daemon
            .http_as("reader")
            .get(&call("main", &format!("file&path={path}")))
            .is(404);
    }
}

#[test]
fn links_are_listed_as_the_java_client_needs_them() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "follow_links = true");
    sandbox.write("src/file", "content");
    for (name, target) in [
        ("chain", "to-file"),
        ("to-file", "file"),
        ("dangling", "none"),
        ("loop", "loop"),
    ] {
        link(&sandbox, &format!("src/{name}"), target);
    }
    publish(&sandbox, &daemon);
    let listed = nodes(&daemon.client("http").get(&call("site", "structure")).json());
    let facts = |name: &str| {
        ["type", "link", "target", "perms", "nodes"].map(|key| listed[name][key].clone())
    };
    assert_eq!(
        json!(facts("chain")),
        json!(["d", "to-file", "to-file", null, null])
    );
    assert_eq!(
        listed["dangling"],
        json!({ "name": "dangling", "link": "none", "target": "none" })
    );
    assert_eq!(
        json!(facts("loop")),
        json!([null, "loop", "loop", null, null])
    );
    assert_eq!(
        daemon
            .client("http")
            .get(&call("site", "file&path=chain"))
            .is(200)
            .text(),
        "content"
    );
    daemon
        .client("http")
        .get(&call("site", "file&path=loop/x"))
        .is(404);
}

#[test]
fn bad_parameters_and_writes_are_refused_by_name() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    sandbox.write("src/dir/file", "content");
    publish(&sandbox, &daemon);
    let (http, before) = (
        daemon.http_as("admin"),
        tree::snapshot(&sandbox.path("store/data")),
    );
    for (function, status, cause) in [
        ("", 400, "`function` is missing"),
        ("structure&depth=deep", 400, "`depth`"),
        ("structure&depth=-2", 400, "`depth`"),
        ("structure&modified=yesterday", 400, "`modified`"),
        ("structure&path=dir/../..", 400, "`..`"),
        ("file&path=%2e%2e%2fstore.toml", 400, "`..`"),
        ("file&path=a%00b", 400, "NUL"),
        ("file", 400, "`path` is missing"),
        ("file&path=dir", 400, "is a directory"),
        ("file&path=dir/file/below", 404, "no such path"),
        ("files", 400, "`path0` is missing"),
        ("files&path0=dir&path1=dir/none", 404, "dir/none"),
        ("frobnicate", 501, "`frobnicate`"),
    ] {
        http.get(&call("site", function)).is(status).says(cause);
    }
    http.get("/hsync?function=metadata")
        .is(400)
        .says("`repository` is missing");
    http.get(&call("none", "metadata"))
        .is(404)
        .says("no repository none");
    for write in ["delete", "mkdir", "upload", "link", "zipupload"] {
        let form = format!("repository=main&function={write}&path=src/dir/file");
        http.post("/hsync", &form)
            .is(501)
            .says(&format!("`{write}`"))
            .says("read-only");
    }
    http.header("Content-Type", "multipart/form-data")
        .send("POST", "/hsync", "")
        .is(415);
    for method in ["PUT", "DELETE"] {
        http.send(method, &call("main", "file&path=src/dir/file"), "")
            .is(405);
        http.send(method, "/download?path=src/dir/file", "").is(405);
    }
    tree::assert_same(&tree::snapshot(&sandbox.path("store/data")), &before);
}

/// The daemon keeps the records in memory only once their directory has been still for two seconds.
#[test]
fn records_that_are_kept_in_memory_do_not_hide_a_new_backup() {
    let sandbox = Sandbox::new();
    let daemon = site(&sandbox, "");
    for text in ["first", "second"] {
        sandbox.write("src/page", text);
        publish(&sandbox, &daemon);
        let series = tree::files(&sandbox.path("store/backups"))[0]
            .parent()
            .unwrap()
            .to_owned();
        wait_for("the records to settle", || {
            let age = series.metadata().unwrap().modified().unwrap().elapsed();
            age.is_ok_and(|age| age.as_secs() >= 3)
        });
        for _ in 0..2 {
            assert_eq!(
                daemon
                    .client("http")
                    .get(&call("site", "file&path=page"))
                    .text(),
                text
            );
        }
    }
}
