//! `sync` loses nothing: not to exclusions, empty folders, races, damage or crashes.

use std::fs;
use std::sync::LazyLock;

use hbackup_testkit::{Sandbox, store, tree};
use nix::sys::signal::Signal;

use crate::sync::{auto, holdings, line, pair, remove, shown};

#[test]
fn what_is_replaced_or_deleted_is_saved_first_and_never_taken_for_the_state() {
    let sandbox = pair(Sandbox::new(), "f same");
    sandbox.write("a/f", "new");
    auto(&sandbox, "a");
    sandbox.write("b/dir/never synced", "precious");
    let saved = sandbox.ok(&line("b -dH --json")).json()["saved"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(sandbox.list("./store").last().unwrap()["state"], "subset");
    sandbox
        .run(&format!("hbackup restore ./store {saved} back"))
        .exits(3)
        .says("subset");
    assert_eq!(
        shown(&sandbox, "back"),
        "dir/ dir/never synced=precious f=old"
    );
    auto(&sandbox, "a c");
    sandbox.ok("hbackup restore ./store shared whole");
    let series = fs::read_dir(sandbox.path("store/backups"))
        .unwrap()
        .next()
        .unwrap()
        .unwrap();
    let latest = format!("{}/latest/../shared", series.path().display());
    for folder in ["a", "b", "c", "whole", &latest] {
        assert_eq!(shown(&sandbox, folder), "f=new same=old", "{folder}");
    }
    sandbox.ok("hbackup-check store");
}

#[test]
fn what_is_excluded_neither_travels_nor_counts_as_deleted() {
    for (option, mode) in [
        ("--exclude '*.o' --exclude cache/", "--auto"),
        ("--exclude '*.o' --exclude-caches", "-dR"),
        ("-x '.*\\.o$' -x '.*/cache'", "-dH"),
    ] {
        let sandbox = pair(Sandbox::new(), "cache/f cache/g dir/x.o dir/y keep x.o");
        sandbox.write("a/new.o", "a");
        auto(&sandbox, "a");
        sandbox.write(
            "b/cache/CACHEDIR.TAG",
            "Signature: 8a477f597d28d172789f06886806bc55",
        );
        sandbox.write("b/mine.o", "b");
        ["b/x.o", "b/cache/f", "b/dir"]
            .iter()
            .for_each(|path| remove(&sandbox, path));
        sandbox.ok(&line(&format!("b {mode} {option}")));
        assert!(
            sandbox.exists("b/mine.o") && !sandbox.exists("b/new.o"),
            "{option}"
        );
        auto(&sandbox, "a");
        let y = if mode == "-dH" { " dir/y=old" } else { "" };
        let expected =
            format!("cache/ cache/f=old cache/g=old dir/ dir/x.o=old{y} keep=old new.o=a x.o=old");
        assert_eq!(shown(&sandbox, "a"), expected, "{option}");
        auto(&sandbox, "b");
        assert!(
            sandbox.exists("b/x.o") && sandbox.exists("b/cache/f"),
            "{option}"
        );
    }
}

#[test]
fn what_cannot_be_read_is_named_and_left_alone() {
    let sandbox = pair(Sandbox::unprivileged(), "dir/f file other");
    sandbox.write("a/file", "new");
    auto(&sandbox, "a");
    ["b/dir", "b/file"]
        .iter()
        .for_each(|path| sandbox.chmod(path, 0));
    sandbox.write("b/other", "new");
    sandbox
        .run(&line("b -dR"))
        .exits(3)
        .says("skipped b/dir")
        .says("skipped b/file");
    sandbox.chmod("b/dir", 0o755);
    sandbox.chmod("b/file", 0o644);
    auto(&sandbox, "a b");
    for folder in ["a", "b"] {
        assert_eq!(shown(&sandbox, folder), "dir/ dir/f=old file=new other=new");
    }
}

#[test]
fn a_store_and_a_home_inside_the_folder_stay_out() {
    let sandbox = Sandbox::new();
    sandbox.write("f", "one");
    sandbox.ok(&line(". --auto --exclude .output"));
    sandbox
        .ok(&line(". --auto --exclude .output"))
        .says("no change");
    auto(&sandbox, "b");
    assert_eq!(tree::files(&sandbox.path("b")), [sandbox.path("b/f")]);
}

#[test]
fn an_empty_side_does_not_empty_the_other() {
    let sandbox = pair(Sandbox::new(), "dir/f g");
    sandbox
        .run("hbackup sync ./store a --name mistyped -dH")
        .exits(1)
        .says("never been synced");
    fs::rename(sandbox.path("b"), sandbox.path("disk")).unwrap();
    fs::create_dir_all(sandbox.path("b/lost+found")).unwrap();
    for mode in ["--auto", "-dR"] {
        sandbox
            .run(&line(&format!("b {mode}")))
            .exits(1)
            .says("empty");
    }
    remove(&sandbox, "b/lost+found");
    sandbox.write("b/stray", "written under the mount point");
    auto(&sandbox, "b a");
    assert!(sandbox.exists("a/dir/f") && sandbox.exists("a/g"));

    ["a/dir", "a/g", "a/stray"]
        .iter()
        .for_each(|path| remove(&sandbox, path));
    sandbox.run(&line("a --auto")).exits(1).says("empty");
    sandbox.ok(&line("a --auto --allow-empty"));
    auto(&sandbox, "b");
    assert_eq!(shown(&sandbox, "b"), "");
}

#[test]
fn the_past_outlives_the_cache_and_a_prune_but_not_damage_or_a_rollback() {
    let sandbox = pair(Sandbox::new(), "1 2 3 keep");
    let id = |at: usize| {
        sandbox.list("./store")[at]["id"]
            .as_str()
            .unwrap()
            .to_owned()
    };
    remove(&sandbox, "a/1");
    auto(&sandbox, "a");
    sandbox.ok(&format!("hbackup-server forget store {}", id(0)));
    remove(&sandbox, "home/.cache");
    auto(&sandbox, "b");
    assert_eq!(shown(&sandbox, "b"), "2=old 3=old keep=old");

    sandbox.write("a/new", "new");
    auto(&sandbox, "a");
    sandbox.ok(&format!("hbackup-server forget store {}", id(2)));
    sandbox.write("b/other", "new");
    auto(&sandbox, "b a").says("no longer has it");
    assert_eq!(
        shown(&sandbox, "a"),
        "2=old 3=old keep=old new=new other=new"
    );

    tree::files(&sandbox.path("home/.local/state/hbackup/sync"))
        .iter()
        .for_each(|it| store::truncate(it));
    remove(&sandbox, "a/2");
    auto(&sandbox, "a").says("damaged");
    assert!(sandbox.exists("a/2"));
}

#[test]
fn a_forgotten_state_is_not_taken_for_a_pruned_one() {
    let sandbox = pair(Sandbox::new(), "keep");
    auto(&sandbox, "c");
    sandbox.write("a/keep", "edited");
    sandbox.write("a/new", "new");
    auto(&sandbox, "a b");
    let records = sandbox.list("./store");
    assert_eq!(records[2]["state"], "subset");
    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        records[1]["id"].as_str().unwrap()
    ));
    sandbox.write("c/other", "c");
    auto(&sandbox, "c b").says("no longer has it");
    auto(&sandbox, "a c");
    for folder in ["a", "b", "c"] {
        let holds = shown(&sandbox, folder);
        assert!(
            holds.contains("=edited") && holds.ends_with("new=new other=c"),
            "{holds}"
        );
    }
}

#[test]
fn deletions_still_travel_after_a_prune_of_all_that_can_go() {
    let sandbox = pair(Sandbox::new(), "1 2 keep");
    for (file, folders) in [("a/first", "a b"), ("a/second", "a"), ("c/third", "c d")] {
        sandbox.write(file, "new");
        auto(&sandbox, folders);
    }
    remove(&sandbox, "c/1");
    auto(&sandbox, "c");
    sandbox.ok("hbackup-server prune store --keep-yearly 1");
    assert!(sandbox.list("./store").len() < 5);
    for folder in ["a", "b", "d"] {
        auto(&sandbox, folder).never_says("does not count");
        assert_eq!(shown(&sandbox, folder), shown(&sandbox, "c"));
    }
    assert!(!sandbox.exists("c/1"));
}

#[test]
fn damage_in_the_store_replaces_and_deletes_nothing() {
    let sandbox = pair(Sandbox::new(), "f g");
    sandbox.write("a/f", "rots");
    auto(&sandbox, "a");
    store::flip_bit(&store::object(&sandbox.path("store"), b"rots"));
    sandbox.run(&line("b --auto")).exits(4).says("b/f");
    tree::files(&sandbox.path("store/manifests"))
        .iter()
        .for_each(|it| store::truncate(it));
    sandbox
        .run(&line("b -dH"))
        .exits(4)
        .says("nothing was synced");
    assert_eq!(shown(&sandbox, "b"), "f=old g=old");
}

/// `b` has something to send, to replace, to delete and to keep as a conflict copy.
fn busy() -> Sandbox {
    let sandbox = pair(Sandbox::new(), "both deleted replaced");
    ["a/both", "a/replaced", "a/new"]
        .iter()
        .for_each(|path| sandbox.write(path, "a"));
    ["b/both", "b/sent"]
        .iter()
        .for_each(|path| sandbox.write(path, "b"));
    tree::set_mtime(&sandbox.path("b/both"), 1, 0);
    remove(&sandbox, "a/deleted");
    auto(&sandbox, "a");
    sandbox
}

const MERGED: &str = "both=a both.conflict=b new=a replaced=a sent=b";

/// The fault points of `busy`'s sync: every eleventh, and all of the last, which change the folder.
static POINTS: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let ends_before = |point| {
        busy()
            .run(&format!("HBACKUP_FAULT=crash:{point} {}", line("b --auto")))
            .code
            == 0
    };
    let (mut low, mut high) = (1, 256);
    assert!(ends_before(high));
    while low + 4 < high {
        let middle = (low + high) / 2;
        *(if ends_before(middle) {
            &mut high
        } else {
            &mut low
        }) = middle;
    }
    (1..high)
        .filter(|point| point % 11 == 0 || point + 18 > high)
        .collect()
});

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn after_a_crash_or_an_error_anywhere_the_next_sync_finishes_the_job() {
    for &point in POINTS.iter() {
        let (sandbox, kind) = (busy(), if point % 3 == 0 { "error" } else { "crash" });
        let ran = sandbox.run(&format!(
            "HBACKUP_FAULT={kind}:{point} {}",
            line("b --auto")
        ));
        if ran.code == 0 {
            assert!(shown(&sandbox, "b").ends_with(MERGED), "{ran}");
        }
        auto(&sandbox, "b a");
        assert_eq!(
            [shown(&sandbox, "a"), shown(&sandbox, "b")],
            [MERGED; 2],
            "{ran}"
        );
    }
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_file_that_changes_at_any_point_of_a_sync_keeps_its_change() {
    let mut refusals = 0;
    for &point in POINTS.iter() {
        let sandbox = busy();
        let Some(sync) = sandbox.paused(&line("b --auto"), point) else {
            continue;
        };
        let files = ["both", "deleted", "new", "replaced", "sent"];
        files
            .iter()
            .for_each(|file| sandbox.write(format!("b/{file}"), format!("late {file}")));
        sync.signal(Signal::SIGCONT);
        let ran = sync.wait();
        assert!(ran.code == 0 || ran.code == 3, "{ran}");
        refusals += usize::from(ran.err.contains("changed during the sync"));
        auto(&sandbox, "b a");
        let texts: Vec<_> = holdings(&sandbox, "a").into_values().collect();
        for file in files {
            assert!(
                texts.contains(&format!("late {file}")),
                "{file} at {point}: {ran}"
            );
        }
    }
    assert!(refusals > 0);
}

#[test]
#[cfg_attr(not(debug_assertions), ignore = "only a debug build has fault points")]
fn a_second_sync_of_a_folder_is_kept_out_and_one_of_another_makes_the_first_merge_again() {
    let sandbox = pair(Sandbox::new(), "f");
    sandbox.write("a/from a", "a");
    sandbox.write("b/from b", "b");
    // Its first fault point is in its scan, after it has seen the shared state.
    let first = sandbox.paused(&line("a --auto"), 1).unwrap();
    sandbox
        .run("HOME=/nowhere hbackup sync ./other a/ --name other --auto")
        .exits(5);
    auto(&sandbox, "b");
    first.signal(Signal::SIGCONT);
    first.wait().exits(0).says("merging again");
    auto(&sandbox, "b");
    for folder in ["a", "b"] {
        assert_eq!(shown(&sandbox, folder), "f=old from a=a from b=b");
    }
}
