//! `sync` makes folders agree: who wins, and what the flags do.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::{MetadataExt, symlink};
use std::path::PathBuf;

use hbackup_testkit::{Daemon, Proxy, Ran, Sandbox, noise, tree};

pub(crate) fn line(arguments: &str) -> String {
    format!("hbackup sync ./store --name shared {arguments}")
}

/// Syncs each of these folders in turn, with `--auto`.
#[track_caller]
pub(crate) fn auto(sandbox: &Sandbox, folders: &str) -> Ran {
    let mut last = None;
    for folder in folders.split(' ') {
        fs::create_dir_all(sandbox.path(folder)).unwrap();
        last = Some(sandbox.ok(&line(&format!("{folder} --auto"))));
    }
    last.unwrap()
}

/// Each path below a folder, with its text; a directory's is `/`.
pub(crate) fn holdings(sandbox: &Sandbox, folder: &str) -> BTreeMap<String, String> {
    let top = sandbox.path(folder);
    let describe = |path: PathBuf| {
        let text = match fs::read_link(&path) {
            Ok(target) => format!("-> {}", target.display()),
            Err(_) if path.is_dir() => "/".to_owned(),
            Err(_) if path.is_file() => sandbox.read(&path),
            Err(_) => "|".to_owned(),
        };
        (
            path.strip_prefix(&top)
                .unwrap()
                .as_os_str()
                .as_encoded_bytes()
                .escape_ascii()
                .to_string(),
            text,
        )
    };
    tree::paths(&top)
        .into_iter()
        .skip(1)
        .map(describe)
        .collect()
}

/// A folder in one line, with the digits of conflict copies left out.
pub(crate) fn shown(sandbox: &Sandbox, folder: &str) -> String {
    let show = |(path, text): (String, String)| match path.split_once(".conflict-") {
        Some((name, _)) => format!("{name}.conflict={text}"),
        None if text == "/" => format!("{path}/"),
        None => format!("{path}={text}"),
    };
    holdings(sandbox, folder)
        .into_iter()
        .map(show)
        .collect::<Vec<_>>()
        .join(" ")
}

/// The folders `a` and `b`, in sync, with these files; each holds `old`.
pub(crate) fn pair(sandbox: Sandbox, files: &str) -> Sandbox {
    files
        .split(' ')
        .for_each(|file| sandbox.write(format!("a/{file}"), "old"));
    fs::create_dir(sandbox.path("b")).unwrap();
    sandbox.give_away(".");
    auto(&sandbox, "a b");
    sandbox
}

pub(crate) fn remove(sandbox: &Sandbox, path: &str) {
    tree::remove(&sandbox.path(path));
}

fn write_at(sandbox: &Sandbox, path: &str, text: &str, secs: i64) {
    sandbox.write(path, text);
    tree::set_mtime(&sandbox.path(path), secs, 0);
}

#[test]
fn a_random_tree_arrives_with_its_times_and_modes_and_then_nothing_happens() {
    let sandbox = Sandbox::new();
    tree::mutate(&sandbox.path("a"), &mut fastrand::Rng::with_seed(3), 150);
    auto(&sandbox, "a b");
    assert_eq!(holdings(&sandbox, "a"), holdings(&sandbox, "b"));
    let metadata = |folder| {
        let paths = tree::paths(&sandbox.path(folder)).into_iter().skip(1);
        let all = paths.map(|path| path.symlink_metadata().unwrap());
        all.map(|it| (it.mode() & !0o6000, it.mtime(), it.mtime_nsec()))
            .collect::<Vec<_>>()
    };
    assert_eq!(metadata("a"), metadata("b"));
    tree::set_mtime(&sandbox.path("b/always here"), 5, 0);
    let before = tree::snapshot(&sandbox.path("a"));
    auto(&sandbox, "b a").says("no change");
    tree::assert_same(&tree::snapshot(&sandbox.path("a")), &before);
    assert_eq!(sandbox.list("./store").len(), 1);
}

#[test]
fn the_side_that_changed_wins_whatever_its_time_and_an_edit_beats_a_deletion() {
    let sandbox = pair(Sandbox::new(), "edited gone/deep/f kept/f kept/g mode");
    write_at(&sandbox, "a/edited", "new", 1);
    sandbox.chmod("a/mode", 0o751);
    ["a/gone", "a/kept"]
        .iter()
        .for_each(|path| remove(&sandbox, path));
    sandbox.write("b/kept/f", "new");
    let inode = || sandbox.path("b/edited").metadata().unwrap().ino();
    let before = inode();
    auto(&sandbox, "a b a");
    for folder in ["a", "b"] {
        assert_eq!(
            shown(&sandbox, folder),
            "edited=new kept/ kept/f=new mode=old"
        );
    }
    assert_ne!(
        inode(),
        before,
        "a file is replaced, never written in place"
    );
    assert_eq!(
        sandbox.path("b/mode").metadata().unwrap().mode() & 0o777,
        0o751
    );
}

#[test]
fn in_a_conflict_the_newer_wins_and_the_other_stays_beside_it() {
    let sandbox = pair(Sandbox::new(), "f");
    write_at(&sandbox, "a/f", "a", 2000);
    write_at(&sandbox, "b/f", "b", 1000);
    write_at(&sandbox, "a/no past", "a", 1000);
    write_at(&sandbox, "b/no past", "b", 2000);
    auto(&sandbox, "a b")
        .says("2 in conflict")
        .says("b/f.conflict-");
    auto(&sandbox, "a");
    assert_eq!(
        shown(&sandbox, "a"),
        "f=a f.conflict=b no past=b no past.conflict=a"
    );
    assert_eq!(holdings(&sandbox, "a"), holdings(&sandbox, "b"));

    // The same version loses again, and its first copy has been edited.
    let copy = holdings(&sandbox, "b").into_keys().nth(1).unwrap();
    sandbox.write(format!("b/{copy}"), "notes");
    write_at(&sandbox, "a/f", "a2", 3000);
    write_at(&sandbox, "b/f", "b", 1000);
    auto(&sandbox, "a b a");
    assert_eq!(sandbox.read(format!("a/{copy}")), "notes");
    assert!(shown(&sandbox, "a").contains(" f.conflict=b "));
}

#[test]
fn a_change_of_type_wins_and_a_folder_with_changes_keeps_its_name() {
    let sandbox = pair(Sandbox::new(), "both/f both/g dir/f file link/f");
    sandbox.write("outside/f", "safe");
    ["a/both", "a/dir", "a/file", "a/link"]
        .iter()
        .for_each(|path| remove(&sandbox, path));
    ["a/both", "a/dir", "a/file/f", "b/both/f"]
        .iter()
        .for_each(|path| sandbox.write(path, "new"));
    symlink("../outside", sandbox.path("a/link")).unwrap();
    auto(&sandbox, "a b a");
    for folder in ["a", "b"] {
        assert_eq!(
            shown(&sandbox, folder),
            "both/ both.conflict=new both/f=new dir=new file/ file/f=new link=-> ../outside"
        );
    }
    assert_eq!(shown(&sandbox, "outside"), "f=safe");
}

#[test]
fn each_flag_decides_about_what_only_one_side_has() {
    let cases = [
        ("-mE", "deleted=old here=new same=old there=new"),
        (
            "--mergeEverything -r",
            "deleted=old here=new same=old there=new",
        ),
        ("-dH", "deleted=old same=old there=new"),
        ("--deleteOnHOST", "deleted=old same=old there=new"),
        ("-dR", "here=new same=old"),
        ("--deleteOnREMOTE", "here=new same=old"),
        ("--auto", "here=new same=old there=new"),
    ];
    for (flag, expected) in cases {
        let sandbox = pair(Sandbox::new(), "deleted same");
        sandbox.write("a/there", "new");
        auto(&sandbox, "a");
        sandbox.write("b/here", "new");
        remove(&sandbox, "b/deleted");
        sandbox.ok(&line(&format!("b {flag}")));
        auto(&sandbox, "a");
        assert_eq!(
            [shown(&sandbox, "a"), shown(&sandbox, "b")],
            [expected; 2],
            "{flag}"
        );
    }
}

#[test]
fn wrong_usage_is_refused() {
    let sandbox = pair(Sandbox::new(), "f");
    sandbox
        .run(&line("a"))
        .exits(2)
        .says("--auto")
        .says("-mE")
        .says("-dH")
        .says("-dR");
    for arguments in ["a -A", "a -dH -dR", "a --auto -t 1"] {
        sandbox.run(&line(arguments)).exits(2);
    }
    sandbox.run(&line("missing --auto")).exits(1);
    sandbox.run(&line("a/f --auto")).exits(1);
}

#[test]
fn a_dry_run_tells_and_changes_nothing() {
    let sandbox = pair(Sandbox::new(), "f gone");
    sandbox.write("a/f", "new");
    remove(&sandbox, "a/gone");
    auto(&sandbox, "a");
    sandbox.write("b/mine", "new");
    let before = tree::snapshot(&sandbox.path("b"));
    let ran = sandbox.ok(&line("b --auto --dry-run"));
    ran.says("receive        b/f")
        .says("delete here    b/gone")
        .says("send           b/mine");
    tree::assert_same(&tree::snapshot(&sandbox.path("b")), &before);
    assert_eq!(sandbox.list("./store").len(), 2);
    let done = sandbox.ok(&line("b --auto --json")).json();
    assert_eq!(
        [&done["sent"], &done["received"], &done["deleted_here"]],
        [1, 1, 1]
    );
}

#[test]
fn it_needs_both_rights_and_sees_only_what_sync_made() {
    let sandbox = Sandbox::new();
    sandbox.configure();
    let server = "hbackup-server --bind ::1 --state-dir state -p 0 -f server.toml";
    let daemon = Daemon::listening(sandbox.start(server));
    let remote = |user| {
        format!(
            "[::1]:{} --password-file {user}.pw --name shared",
            daemon.port
        )
    };
    let sync =
        |user, folder| sandbox.run(&format!("hbackup sync {} {folder} --auto", remote(user)));
    sandbox.write("a/f", "mine");
    sync("writer", "a").exits(1).says("`read`");
    sync("reader", "a").exits(1).says("`append`");
    sync("admin", "a").exits(0);
    sandbox.write("pushed/f", "theirs");
    sandbox.backup(&format!("{} pushed", remote("writer")));
    sync("admin", "a").exits(0).says("no change");
    assert_eq!(shown(&sandbox, "a"), "f=mine");

    // Another address of the same store has the same past.
    sandbox.write("a/f", "edited");
    auto(&sandbox, "a");
    assert_eq!(shown(&sandbox, "a"), "f=edited");
}

#[test]
fn a_move_and_a_small_edit_of_a_large_file_upload_little() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    let sync = || {
        sandbox.ok(&format!(
            "hbackup sync {} a --name n --auto",
            proxy.remote("admin")
        ))
    };
    let mut bytes = noise(1, 24 << 20);
    sandbox.write("a/large", &bytes);
    sync();
    proxy.take_traffic();
    fs::rename(sandbox.path("a/large"), sandbox.path("a/moved")).unwrap();
    sync();
    assert!(proxy.take_traffic() < 100_000);
    bytes[9_000_000] ^= 1;
    sandbox.write("a/moved", &bytes);
    sync();
    assert!(proxy.take_traffic() < 10 << 20);
    assert!(sandbox.ok("hbackup cat ./store n moved").bytes == bytes);
}

#[test]
fn read_only_folders_and_hard_links_are_no_obstacle() {
    let sandbox = pair(Sandbox::unprivileged(), "locked/f locked/g one");
    fs::hard_link(sandbox.path("b/one"), sandbox.path("b/two")).unwrap();
    sandbox.chmod("b/locked", 0o555);
    auto(&sandbox, "b a");
    sandbox.chmod("a/locked", 0o755);
    ["a/locked/f", "a/one", "a/two"]
        .iter()
        .for_each(|path| sandbox.write(path, "new"));
    remove(&sandbox, "a/locked/g");
    sandbox.chmod("a/locked", 0o555);
    auto(&sandbox, "a b");
    assert_eq!(shown(&sandbox, "b"), "locked/ locked/f=new one=new two=new");
    assert_eq!(
        sandbox.path("b/locked").metadata().unwrap().mode() & 0o777,
        0o555
    );
}
