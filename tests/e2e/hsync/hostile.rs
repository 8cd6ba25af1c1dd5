//! No listing reaches outside its folder, or beyond the stated limits.

use std::os::unix::fs::{MetadataExt, symlink};

use hbackup_testkit::tree;
use serde_json::{Value, json};

use super::mock::{self, Answer, Dialect};
use super::{assert_mirrors, cloned, names, stat};

fn file(name: &str) -> Value {
    json!({"name": name, "type": "f", "size": 4})
}

fn dir(name: &str, nodes: &[Value]) -> Value {
    json!({"name": name, "type": "d", "nodes": nodes})
}

fn link(name: &str, target: &str) -> Value {
    json!({"name": name, "type": "d", "target": target, "nodes": [file("through")]})
}

#[test]
fn no_name_leads_outside_or_to_a_properties_file() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    sandbox.write("outside/victim", "safe");
    let state = || {
        (
            tree::snapshot(&sandbox.path("outside")),
            sandbox.read("repo/.hsync.properties"),
        )
    };
    let (before, absolute) = (
        state(),
        sandbox.path("outside/victim").display().to_string(),
    );
    let bad = [
        "..",
        ".",
        "",
        "../outside/victim",
        &absolute,
        "a\0b",
        &"x".repeat(256),
    ];
    let bad = bad.iter().chain(&[
        ".hsync.properties",
        ".HSYNC.properties",
        "./.hsync.properties",
    ]);
    let inner = [dir("outside", &[file("victim")]), file("planted")];
    let mut nodes: Vec<_> = bad
        .flat_map(|it| [file(it), dir(it, &inner), link(it, "x")])
        .collect();
    nodes.extend([
        dir("sub", &[file(".hsync.properties")]),
        file("good\u{1b}[2J"),
    ]);
    mock.list(dir("../outside", &nodes).to_string());
    sandbox
        .run("hsync -d pull repo")
        .exits(3)
        .says("31 skipped")
        .never_says("\u{1b}");
    assert_eq!(state(), before);
    assert_eq!(
        names(&sandbox, "."),
        [".output", "home", "outside", "repo", "served"]
    );
    assert_eq!(
        names(&sandbox, "repo"),
        [".hsync.properties", "good\u{1b}[2J", "sub"]
    );
    assert!(names(&sandbox, "repo/sub").is_empty());
}

#[test]
fn no_link_is_followed_and_none_is_made_that_leads_out() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    sandbox.write("outside/victim", "safe");
    let before = tree::snapshot(&sandbox.path("outside"));
    symlink("../outside", sandbox.path("repo/was-link")).unwrap();
    symlink("../outside/victim", sandbox.path("repo/was-file-link")).unwrap();
    let nodes = [
        link("absolute", sandbox.path("outside").to_str().unwrap()),
        link("up", "../outside"),
        link("here", "."),
        link("via", "here/../outside"),
        dir("here", &[file(".hsync.properties"), file("second")]),
        dir("was-link", &[file("new")]),
        json!({"name": "was-file-link", "type": "f", "perms": "rrwsrwsrwt"}),
    ];
    mock.list(dir("", &nodes).to_string());
    let ran = sandbox.run("hsync -d -perms pull repo").exits(3);
    ran.says("/via: it is a link that may lead out")
        .says("/here: it is listed a second time");
    tree::assert_same(&tree::snapshot(&sandbox.path("outside")), &before);
    assert_eq!(
        names(&sandbox, "repo"),
        [".hsync.properties", "here", "was-file-link", "was-link"]
    );
    assert_eq!(names(&sandbox, "repo/was-link"), ["new"]);
    assert_eq!(stat(&sandbox, "repo/was-file-link").mode(), 0o100_777);
}

#[test]
fn a_listing_cannot_remove_a_dot_directory_by_naming_it() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    sandbox.write("repo/.git/HEAD", "mine");
    for node in [file(".git"), link(".git", "x")] {
        mock.list(dir("", &[node]).to_string());
        sandbox
            .run("hsync -d pull repo")
            .exits(3)
            .says("skipped /.git");
        assert_eq!(sandbox.read("repo/.git/HEAD"), "mine");
    }
}

#[test]
fn a_zip_gives_only_what_was_asked_for_at_its_listed_size() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    (0..20).for_each(|number| sandbox.write(format!("served/{number}"), "true"));
    let members = [
        ("../planted", 4),
        (".hsync.properties", 4),
        ("1", 20 << 20),
        ("2", 3),
    ];
    let zip = mock::zip(members.map(|(name, size)| (name.to_owned(), vec![0; size])));
    mock.intercept(move |it| (it.get("function") == "files").then(|| Answer::Ok(zip.clone())));
    sandbox.ok("hsync pull repo");
    assert_eq!(mock.requests("files").len(), 1);
    assert_mirrors(&sandbox);
    assert!(!sandbox.exists("planted") && sandbox.read("repo/.hsync.properties").contains("url="));
}

#[test]
fn depth_and_sizes_have_limits() {
    let (sandbox, mock) = cloned(Dialect::Specified, &["a"]);
    let nested = |levels: usize| {
        r#"{"name":"d","type":"d","nodes":["#.repeat(levels + 1) + &"]}".repeat(levels + 1)
    };
    for (listing, why) in [
        (nested(1025), "more than 1024 levels deep"),
        (
            format!(r#"{{"other":{}"#, "[".repeat(100_000)),
            "nested too deeply",
        ),
        (
            format!(r#"{{"name":"{}"#, "x".repeat(100_000)),
            "longer than 64.0 KiB",
        ),
    ] {
        mock.list(listing);
        sandbox.run("hsync -d pull repo").exits(1).says(why);
        assert_mirrors(&sandbox);
    }
    for size in ["-1", "1e30"] {
        mock.list(format!(
            r#"{{"nodes":[{{"name":"a","type":"f","size":{size}}}]}}"#
        ));
        sandbox
            .run("hsync -d pull repo")
            .exits(3)
            .says("more than 16 TiB");
        assert_mirrors(&sandbox);
    }
    mock.list(nested(1024));
    sandbox
        .ok("hsync pull repo")
        .says(&format!("+ d 0 {}\n", "/d".repeat(1024)));
    mock.list(nested(0));
    sandbox.ok("hsync -d pull repo").says("- d 0 /d");
}
