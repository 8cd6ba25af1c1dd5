//! A clone is like its repository, and a pull changes just what its options say.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, symlink};
use std::sync::atomic::{AtomicU32, Ordering};

use hbackup_testkit::{Sandbox, noise, tree, wait_for};

use super::mock::{Answer, Dialect, Mock};
use super::{assert_mirrors, cloned, lines, names, stat};

const NOTHING: &str = "Pulled : 0, 0 Bytes\nDeleted: 0, 0 Bytes\n";

#[test]
fn a_clone_prints_the_java_clients_lines_and_the_next_pull_finds_nothing() {
    for dialect in [Dialect::Specified, Dialect::Php] {
        let sandbox = Sandbox::new();
        let mock = Mock::new(&sandbox, dialect);
        sandbox.write("served/docs/文+%.txt", "hello");
        sandbox.write("served/docs.big", noise(1, 300_000));
        sandbox.write("served/empty", "");
        tree::set_mtime(&sandbox.path("served/empty"), 86_400, 0);
        tree::set_mtime(&sandbox.path("served/docs.big"), -1000, 500_000_000);
        for (link, target) in [
            ("to-dir", "docs"),
            ("to-file", "empty"),
            ("dangling", "gone"),
        ] {
            symlink(target, sandbox.path("served").join(link)).unwrap();
        }
        let ran = sandbox.ok(&format!("hsync {} clone", mock.options()));
        let expected = [
            "+ d 0 /docs",
            "+ f 0 /empty",
            "+ f 300000 /docs.big",
            "+ f 5 /docs/文+%.txt",
            "+ l 0 /dangling -> gone",
            "+ l 0 /to-dir -> docs",
            "+ l 0 /to-file -> empty",
            "Deleted: 0, 0 Bytes",
            "Pulled : 3, 300005 Bytes",
        ];
        assert_eq!((lines(&ran), &ran.out[..]), (expected.to_vec(), ""));
        assert_mirrors(&sandbox);
        assert_eq!(sandbox.ok("hsync -d pull repo").err, NOTHING);
    }
}

#[test]
fn the_unit_of_time_is_told_from_the_whole_listing() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    for (time, comma, expected) in [
        ("1528113600250", "", (1_528_113_600, 250_000_000)),
        ("1528113601", "", (1_528_113_601, 0)),
        ("1000", "", (1, 0)),
        ("1000", ",", (1000, 0)),
        ("1528113602000", ",", (1_528_113_602, 0)),
    ] {
        mock.list(format!(
            r#"{{"nodes":[{{"name":"a","type":"f","modified":{time}{comma}}}]}}"#
        ));
        sandbox.ok("hsync pull repo");
        let found = stat(&sandbox, "repo/a");
        assert_eq!(
            (found.mtime(), found.mtime_nsec()),
            expected,
            "{time}{comma}"
        );
    }
}

#[test]
fn options_choose_what_counts_as_a_change() {
    let (sandbox, _mock) = cloned(Dialect::Specified, &["size", "time"]);
    let time = stat(&sandbox, "served/size").mtime();
    sandbox.write("repo/size", "longer");
    tree::set_mtime(&sandbox.path("repo/size"), time, 0);
    tree::set_mtime(&sandbox.path("repo/time"), 5, 0);
    assert_eq!(
        sandbox.ok("hsync -notsize -notmodified pull repo").err,
        NOTHING
    );
    sandbox
        .ok("hsync -v -notmodified pull repo")
        .says("/size: its size differs")
        .never_says("/time");
    sandbox
        .ok("hsync pull repo -x checksize=false")
        .says("+ f 4 /time\nPulled : 1,");
    sandbox
        .ok("hsync -overwrite pull repo")
        .says("Pulled : 2, 8 Bytes");

    tree::set_mtime(&sandbox.path("repo/time"), 5, 0);
    let extension = "de.mhus.hsync.lib.client.ExtUpdateModifyDate";
    let ran = sandbox.ok(&format!(
        "hsync -notmodified -extensions {extension} pull repo"
    ));
    assert_eq!(ran.err, format!("m /time\n{NOTHING}"));
    assert_mirrors(&sandbox);
}

#[test]
fn delete_spares_dot_files_unless_their_directory_goes() {
    let (sandbox, _mock) = cloned(Dialect::Php, &["keep/a", "keep-b", "z"]);
    for extra in [
        ".dot",
        "a",
        "keep/.dot",
        "keep/b",
        "old/.dot",
        "old/deep/x",
        "zz",
    ] {
        sandbox.write(format!("repo/{extra}"), "12");
    }
    sandbox.write("outside/file", "safe");
    symlink("../outside", sandbox.path("repo/link")).unwrap();
    assert_eq!(sandbox.ok("hsync pull repo").err, NOTHING);
    assert_eq!(
        sandbox.ok("hsync -delete pull repo").err,
        "- f 2 /a\n- f 2 /keep/b\n- l 0 /link\n- d 0 /old\n- f 2 /zz\n\
         Pulled : 0, 0 Bytes\nDeleted: 5, 10 Bytes\n"
    );
    assert_eq!(
        names(&sandbox, "repo"),
        [".dot", ".hsync.properties", "keep", "keep-b", "z"]
    );
    assert_eq!(names(&sandbox, "repo/keep"), [".dot", "a"]);
    assert_eq!(sandbox.read("outside/file"), "safe");
}

#[test]
fn an_entry_changes_its_type_only_with_delete() {
    let (sandbox, _mock) = cloned(Dialect::Specified, &["a/x", "b", "c/x"]);
    tree::remove(&sandbox.path("served"));
    sandbox.write("served/a", "file");
    sandbox.write("served/b/x", "directory");
    symlink("b", sandbox.path("served/c")).unwrap();
    sandbox
        .run("hsync pull repo")
        .exits(3)
        .says("skipped /a: something of another type");
    assert_eq!(
        ["repo/a/x", "repo/b", "repo/c/x"].map(|it| sandbox.read(it)),
        ["a/x", "b", "c/x"]
    );
    sandbox.ok("hsync -d pull repo").says("Deleted: 3, 7 Bytes");
    assert_mirrors(&sandbox);

    fs::remove_file(sandbox.path("served/c")).unwrap();
    symlink("a", sandbox.path("served/c")).unwrap();
    sandbox
        .ok("hsync pull repo")
        .says("- l 0 /c\n+ l 0 /c -> a\n");
    assert_mirrors(&sandbox);
}

#[test]
fn without_createlinks_a_link_to_a_file_is_a_copy_and_stays_one() {
    let (sandbox, _mock) = cloned(Dialect::Php, &["dir/a"]);
    symlink("dir/a", sandbox.path("served/to-file")).unwrap();
    symlink("dir", sandbox.path("served/to-dir")).unwrap();
    sandbox.ok("hsync -x createlinks=false pull repo");
    assert!(!sandbox.exists("repo/to-dir"));
    sandbox
        .ok("hsync pull repo")
        .says("+ l 0 /to-dir -> dir\nPulled : 0");
    assert!(stat(&sandbox, "repo/to-file").is_file());
}

#[test]
fn modes_are_the_servers_only_with_perms() {
    let (sandbox, _mock) = cloned(Dialect::Php, &["a"]);
    sandbox.chmod("repo/a", 0o600);
    sandbox.write("served/a", "changed");
    sandbox.chmod("served/a", 0o751);
    sandbox.ok("hsync pull repo").says("+ f 7 /a");
    assert_eq!(stat(&sandbox, "repo/a").mode() & 0o7777, 0o600);
    sandbox.write("served/b", "new");
    sandbox.chmod("served/b", 0o440);
    sandbox
        .ok("hsync -perms pull repo")
        .says("x rrwxr-x--x /a")
        .says("x rr--r----- /b");
    assert_eq!(
        ["repo/a", "repo/b"].map(|it| stat(&sandbox, it).mode() & 0o7777),
        [0o751, 0o440]
    );
    assert_eq!(sandbox.ok("hsync -perm pull repo").err, NOTHING);
}

#[test]
fn a_subdirectory_pulls_its_own_part_and_info_says_where_it_is() {
    let (sandbox, _mock) = cloned(Dialect::Php, &["sub/a"]);
    ["served/sub/b", "served/c", "repo/extra"]
        .iter()
        .for_each(|it| sandbox.write(it, "new"));
    sandbox
        .ok("hsync -d pull repo/sub")
        .says("+ f 3 /b\nPulled : 1,");
    assert_eq!(
        names(&sandbox, "repo"),
        [".hsync.properties", "extra", "sub"]
    );
    let root = sandbox.path("repo").canonicalize().unwrap();
    assert_eq!(
        sandbox.ok("hsync info repo/sub").out,
        format!(
            "Repository  : repo\nVersion     : 1\nExtensions  : [ZIP, PERMS]\n\
             Functions   : [metadata, structure, file, files]\nDescription : Notes\\x1b[2J\n\
             Project Root: {}\nProject Path: /sub\n",
            root.display()
        )
    );
    sandbox.write("repo/local/only", "mine");
    sandbox
        .run("hsync -d pull repo/local")
        .exits(1)
        .says("cannot list /local")
        .says("404");
    assert!(sandbox.exists("repo/local/only"));
}

#[test]
fn downloads_run_side_by_side() {
    let (sandbox, mock) = cloned(Dialect::Php, &[]);
    (0..8).for_each(|number| sandbox.write(format!("served/{number}"), "content"));
    let waiting = AtomicU32::new(0);
    mock.intercept(move |request| {
        if request.get("function") == "file" {
            waiting.fetch_add(1, Ordering::SeqCst);
            wait_for("eight requests at once", || {
                waiting.load(Ordering::SeqCst) >= 8
            });
        }
        None
    });
    sandbox.ok("hsync pull repo");
    assert_eq!(mock.requests("file").len(), 8);
    assert_mirrors(&sandbox);
}

#[test]
fn small_files_come_in_zips_or_else_one_by_one() {
    let (sandbox, mock) = cloned(Dialect::Specified, &[]);
    (0..249).for_each(|it| sandbox.write(format!("served/{}/é {it}", it % 3), noise(it, 100)));
    sandbox.write(OsStr::from_bytes(b"served/not\xffutf8"), "bytes");
    sandbox.write("served/large", noise(0, 100_000));
    sandbox.ok("hsync pull repo");
    assert_eq!(
        (mock.requests("files").len(), mock.requests("file").len()),
        (3, 2)
    );
    assert_mirrors(&sandbox);

    mock.intercept(|it| (it.get("function") == "files").then_some(Answer::Status(501, "no")));
    sandbox
        .ok("hsync -overwrite pull repo")
        .says("Pulled : 251,");
    assert_mirrors(&sandbox);
}

#[test]
fn a_huge_listing_takes_little_memory() {
    let (sandbox, mock) = cloned(Dialect::Specified, &["a", "zz"]);
    // Links that are not to be made cost no file system work. Holding these would take 80 MB.
    let (name, target) = ("n".repeat(240), "t".repeat(560));
    let link = |number| format!(r#"{{"name":"{number}{name}","link":"{target}"}},"#);
    let links: String = (0..100_000).rev().map(link).collect();
    let listing = format!(r#"{{"nodes":[{{"name":"z","type":"f"}},{links}]}}"#);
    mock.intercept(move |request| match request.get("function") {
        "structure" => Some(Answer::Ok(listing.clone().into())),
        "file" => Some(Answer::Stall("")),
        _ => None,
    });
    let running = sandbox.start("hsync -d -x createlinks=false pull repo");
    wait_for("the last entry", || running.err().contains("- f 2 /zz"));
    let status = fs::read_to_string(format!("/proc/{}/status", running.child.id())).unwrap();
    let peak = status
        .split_once("VmHWM:")
        .unwrap()
        .1
        .split_whitespace()
        .next()
        .unwrap();
    assert!(peak.parse::<u64>().unwrap() < 60 << 10, "{peak} KiB");
    assert!(!sandbox.exists("repo/a"));
}
