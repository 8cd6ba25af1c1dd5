//! Patterns as people write them, and what a backup says of all that it leaves out.

use hbackup_testkit::{Sandbox, tree};

use super::paths_in;

const FILES: [&str; 6] = ["a b", "a.log", "ada/keep", "ada/secret", "cache/x", "top"];

/// A sandbox whose HOME holds those files.
fn with_files() -> Sandbox {
    let sandbox = Sandbox::new();
    for path in FILES {
        sandbox.write(format!("home/{path}"), path);
    }
    sandbox
}

/// Backs up HOME, and returns the files that are missing and the messages.
fn back_up(sandbox: &Sandbox, options: &str) -> (Vec<&'static str>, String) {
    let elsewhere = sandbox.path("own").display().to_string();
    let own = format!("XDG_CACHE_HOME={elsewhere} XDG_STATE_HOME={elsewhere}");
    let ran = sandbox.ok(&format!("{own} hbackup backup ./store home {options}"));
    let kept = paths_in(sandbox, "home");
    let missing = FILES
        .into_iter()
        .filter(|path| !kept.iter().any(|kept| kept == path));
    (missing.collect(), ran.err)
}

#[test]
fn a_pattern_that_spells_a_path_inside_the_source_matches_it() {
    let sandbox = with_files();
    let home = sandbox.path("home").display().to_string();
    for (options, expected) in [
        (format!("--exclude {home}/ada/secret"), &["ada/secret"][..]),
        (format!("--exclude '{home}/*/secret'"), &["ada/secret"]),
        (format!("--exclude {home}/cache/"), &["cache/x"]),
        (
            format!("--exclude '/ada/*' --exclude '!{home}/ada/keep'"),
            &["ada/secret"],
        ),
        ("--exclude ./home/ada/secret".to_owned(), &["ada/secret"]),
        ("--exclude '~/ada/secret'".to_owned(), &["ada/secret"]),
        ("--exclude /top".to_owned(), &["top"]),
        (
            "--exclude '/*/*/*/top' --exclude /build/out".to_owned(),
            &[],
        ),
        (r"-x '.*a\040b'".to_owned(), &["a b"]),
    ] {
        let (missing, messages) = back_up(&sandbox, &options);
        assert_eq!(missing, expected, "{options}");
        assert!(!messages.contains("warning"), "{options}: {messages}");
    }
}

#[test]
fn a_line_that_can_mean_only_one_thing_matches() {
    let sandbox = with_files();
    sandbox.write(
        "list",
        "  *.log\n\t# a comment\n\"a b\"\n~/ada/secret\ntop\t\n'cache/'\n",
    );
    for option in ["--exclude-from", "--exclude-file"] {
        let (missing, messages) = back_up(&sandbox, &format!("{option} list"));
        assert_eq!(missing, ["a b", "a.log", "ada/secret", "cache/x", "top"]);
        assert!(!messages.contains("warning"), "{messages}");
    }
}

#[test]
fn what_may_be_meant_otherwise_gets_a_warning_with_the_spelling_that_works() {
    let sandbox = with_files();
    for (line, advice) in [
        ("- cache/", "write `cache/`"),
        ("+ top", "write `!top`"),
        ("sh:**/cache", "write `**/cache`"),
        ("re:^cache", "-x '^cache'"),
        ("*.log # logs", "write `*.log` alone"),
        ("$HOME/cache", "write `~/cache`"),
        ("./cache", "write `/cache`"),
        ("home/ada/secret", "write `/ada/secret`"),
        ("/etc/passwd", "no path inside home"),
    ] {
        sandbox.write("list", format!("# first\n{line}\n"));
        let (missing, messages) = back_up(&sandbox, "--exclude-from list");
        assert!(missing.is_empty(), "{line}");
        assert!(
            messages.contains("list, line 2") && messages.contains(advice),
            "{messages}"
        );
    }
    let (_, messages) = back_up(&sandbox, "-q -e '*.jpg'");
    assert!(messages.contains("write --exclude '*.jpg'"), "{messages}");
}

#[test]
fn a_dry_run_names_the_patterns_that_matched_nothing_and_counts_the_store() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a.log", "x");
    sandbox.write("src/b", "x");
    sandbox.backup("src/store src");
    sandbox
        .ok("hbackup backup src/store src -n --exclude 'a.*' --exclude '*.log' --exclude '*.jpg' -x '.*zz'")
        .says("--exclude *.jpg matched nothing")
        .says("-x .*zz matched nothing")
        .never_says("a.* matched nothing")
        .never_says("*.log matched nothing")
        .says("out  src/store  (the store)")
        .says("2 left out");
}

#[test]
fn a_day_without_changes_is_no_missing_disk() {
    let sandbox = Sandbox::new();
    sandbox.write("d/a", "x");
    sandbox.write("d/a.tmp", "x");
    tree::set_mtime(&sandbox.path("d/a"), 1000, 0);
    sandbox.backup("./store d");
    assert_eq!(
        sandbox.backup("./store d -t 1 --exclude '*.tmp'")["files"],
        0
    );
    // That empty subset does not blunt the guard.
    sandbox.shell("rm d/*").exits(0);
    sandbox
        .run("hbackup backup ./store d -t 1")
        .exits(1)
        .says("empty");
    sandbox
        .run("hbackup backup ./store d")
        .exits(1)
        .says("empty");
}

#[test]
fn a_name_that_was_not_given_and_changes_its_source_gets_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.write("a/data/f", "a");
    sandbox.write("b/data/f", "b");
    let back_up = |from: &str, options: &str| {
        sandbox
            .shell(&format!(
                "cd {from}; hbackup backup ../store data -q {options}"
            ))
            .exits(0)
    };
    assert_eq!(back_up("a", "").err, "");
    assert_eq!(back_up("a", "").err, "");
    back_up("b", "")
        .says("/a/data at its last backup")
        .says("--name");
    assert_eq!(back_up("a", "--name snapshots").err, "");
    assert_eq!(back_up("b", "--name snapshots").err, "");
    assert_eq!(back_up("a", "--name data").err, "");
}

#[test]
fn an_exception_that_would_keep_nothing_gets_a_warning_whose_advice_works() {
    let sandbox = Sandbox::new();
    sandbox.write("src/ada/project/f", "wanted");
    sandbox.write("src/ada/other", "unwanted");
    sandbox.write("src/top", "wanted");
    let back_up = |lines: &str| {
        sandbox.write("list", lines);
        sandbox.ok("hbackup backup ./store src -q --exclude-from list")
    };
    back_up("+ keep.log\n- *.log").says("move it below");
    back_up("ada\n!ada/project").says("write `!/ada` and `/ada/*` before it");
    assert_eq!(back_up("ada\n!/ada\n/ada/*\n!ada/project").err, "");
    sandbox
        .ok("hbackup ls -r ./store src")
        .says("project/f")
        .never_says("other");
}
