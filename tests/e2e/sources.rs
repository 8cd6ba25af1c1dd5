//! Awkward sources, and what is left out on purpose.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{FileExt, MetadataExt};
use std::sync::atomic::{AtomicBool, Ordering};

use hbackup_testkit::{Mischief, Proxy, Sandbox, noise, store, tree, wait_for};
use nix::sys::signal::Signal;

fn paths_in(sandbox: &Sandbox, name: &str) -> Vec<String> {
    let entries = sandbox
        .ok(&format!("hbackup ls ./store {name} -r --json"))
        .json();
    entries
        .as_array()
        .unwrap()
        .iter()
        .map(|entry| entry["path"].as_str().unwrap().to_owned())
        .collect()
}

#[test]
fn a_change_behind_the_same_size_and_mtime_is_seen() {
    let sandbox = Sandbox::new();
    let write = |text| {
        sandbox.write("src/a", text);
        tree::set_mtime(&sandbox.path("src/a"), 1_000_000, 5);
    };
    write("one");
    sandbox.let_age("src/a");
    sandbox.backup("./store src");
    write("two");
    // That the cache is really in use shows when it is told to ignore what gives the change away.
    sandbox.backup("./store src --ignore-inode");
    assert_eq!(sandbox.ok("hbackup cat ./store src a").out, "one");
    sandbox.backup("./store src");
    assert_eq!(sandbox.ok("hbackup cat ./store src a").out, "two");
    sandbox.let_age("src/a");
    for (text, option) in [("six", "--rehash"), ("ten", "-m hashes")] {
        sandbox.backup("./store src");
        write(text);
        sandbox.let_age("src/a");
        sandbox.backup(&format!("./store src --ignore-inode {option}"));
        assert_eq!(sandbox.ok("hbackup cat ./store src a").out, text);
    }
}

#[test]
fn shifted_inodes_upload_nothing_and_earn_a_hint() {
    let sandbox = Sandbox::new();
    (0..5).for_each(|number| sandbox.write(format!("src/{number}"), noise(number, 1000)));
    sandbox.let_age("src/4");
    sandbox.backup("./store src");
    sandbox
        .shell("cp -a src copy; rm -r src; mv copy src")
        .exits(0);
    assert_eq!(
        sandbox
            .ok("hbackup backup ./store src --json")
            .says("--ignore-inode")
            .json()["uploaded_bytes"],
        0
    );
}

#[test]
fn a_new_mode_touches_no_stored_inode_and_each_backup_restores_its_own() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "one");
    let (first, before) = (
        sandbox.backup("./store src"),
        tree::snapshot(&sandbox.path("src")),
    );
    let stored = || {
        sandbox
            .path("store/data/src/a")
            .metadata()
            .map(|it| (it.mode(), it.ctime(), it.ctime_nsec()))
            .unwrap()
    };
    let inode = stored();
    sandbox.chmod("src/a", 0o751);
    assert_ne!(sandbox.backup("./store src")["manifest"], first["manifest"]);
    assert_eq!(stored(), inode);
    sandbox.assert_restores("./store", "src", "src");
    tree::assert_same(
        &sandbox.restored("./store", first["id"].as_str().unwrap()),
        &before,
    );
}

#[test]
fn files_that_change_or_vanish_between_hashing_and_upload_are_settled() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/a-large", noise(1, 12 << 20));
    ["edited", "removed", "replaced", "twin"]
        .iter()
        .for_each(|name| sandbox.write(format!("src/{name}"), noise(name.len() as u64, 300_000)));
    sandbox.write("src/twin", fs::read(sandbox.path("src/edited")).unwrap());
    // The first connection ends with everything hashed and nothing stored; the next waits for the
    // edits.
    proxy.plan(&[Mischief::Silence(50_000), Mischief::None]);
    let run = sandbox.start(&format!("hbackup backup {} src", proxy.remote("writer")));
    wait_for("the first upload", || proxy.struck() == 1);
    sandbox
        .shell("cd src; echo new > edited; rm removed replaced; ln -s target replaced")
        .exits(0);
    proxy.hang_up();
    run.wait().exits(0);
    let (mut restored, mut expected) = (
        sandbox.restored("./store", "src"),
        tree::snapshot(&sandbox.path("src")),
    );
    [&mut restored, &mut expected]
        .into_iter()
        .for_each(|snapshot| drop(snapshot.pop_first()));
    tree::assert_same(&restored, &expected);
    sandbox.backup(&format!("{} src", proxy.remote("writer")));
    sandbox.assert_restores("./store", "src", "src");
    sandbox.ok("hbackup-check store");
}

#[test]
fn a_growing_file_gives_a_true_prefix_and_a_rewritten_one_is_never_torn() {
    let (sandbox, stop) = (Sandbox::new(), AtomicBool::new(false));
    let whole = noise(1, 40 << 20);
    sandbox.write("grows/log", &whole[..8 << 20]);
    sandbox.write("churns/db", vec![1; 24 << 20]);
    sandbox.write("churns/quiet", "fine");
    let (grown, churned) = std::thread::scope(|scope| {
        scope.spawn(|| {
            let mut log = File::options()
                .append(true)
                .open(sandbox.path("grows/log"))
                .unwrap();
            let db = File::options()
                .write(true)
                .open(sandbox.path("churns/db"))
                .unwrap();
            for (turn, line) in whole[8 << 20..]
                .chunks(16)
                .enumerate()
                .take_while(|_| !stop.load(Ordering::Relaxed))
            {
                log.write_all(line).unwrap();
                [0, 23 << 20]
                    .iter()
                    .for_each(|&at| db.write_all_at(&(turn as u64).to_le_bytes(), at).unwrap());
                std::thread::sleep(std::time::Duration::from_micros(100));
            }
        });
        let ran = (
            sandbox.run("hbackup backup ./store grows"),
            sandbox.run("hbackup backup ./store churns"),
        );
        stop.store(true, Ordering::Relaxed);
        ran
    });
    grown.exits(0);
    let saved = sandbox.ok("hbackup cat ./store grows log").bytes;
    assert!(saved.len() >= 8 << 20 && whole.starts_with(&saved));
    // On a busy machine the writer can stall for a whole read. Then the copy is one that existed.
    if churned.code == 0 {
        let db = sandbox.ok("hbackup cat ./store churns db").bytes;
        let turn = |at: usize| u64::from_le_bytes(db[at..at + 8].try_into().unwrap());
        assert!(turn(0).abs_diff(turn(23 << 20)) <= 1);
    } else {
        churned.exits(3).says("churns/db: it kept changing");
    }
    assert_eq!(sandbox.ok("hbackup cat ./store churns quiet").out, "fine");
}

#[test]
fn what_cannot_be_read_is_named_and_only_the_first_form_without_a_log_stops() {
    let sandbox = Sandbox::unprivileged();
    ["src/closed/x", "src/fine", "src/secret"]
        .iter()
        .for_each(|path| sandbox.write(path, path));
    sandbox.configure();
    sandbox.give_away(".");
    ["src/closed", "src/secret"]
        .iter()
        .for_each(|path| sandbox.chmod(path, 0));
    let daemon = sandbox.daemon();
    let first_form = format!("hbackup 127.0.0.1 {} writer-pw src", daemon.port);
    sandbox
        .run(&first_form)
        .exits(1)
        .says("src/closed: Permission denied");
    assert_eq!(sandbox.list("./store").len(), 0);
    sandbox
        .run(&format!("{first_form} -e err.log"))
        .exits(3)
        .says("src/secret");
    assert_eq!(
        sandbox
            .read("err.log")
            .lines()
            .filter(|line| line.starts_with("20") && line.contains("Permission denied"))
            .count(),
        2
    );
    sandbox
        .run("hbackup backup ./store src --name b -q")
        .exits(3)
        .says("src/closed")
        .says("incomplete");
    sandbox
        .run("hbackup restore ./store b out")
        .exits(3)
        .says("out/secret is not in")
        .says("Permission denied");
    assert_eq!(sandbox.read("out/fine"), "src/fine");
    sandbox.ok("hbackup backup ./store src --name c --exclude closed -x '.*secret'");
    sandbox
        .run("hbackup backup ./store missing")
        .exits(1)
        .says("missing: No such file");
    sandbox
        .run("hbackup backup ./store src/secret")
        .exits(1)
        .says("Permission denied");
}

#[test]
fn deep_trees_odd_names_and_odd_times_work_in_every_command() {
    let sandbox = Sandbox::new();
    let odd = sandbox
        .path("src")
        .join(OsStr::from_bytes(b"-\x1b[2J\n\xff\"\\ <&>"));
    sandbox.write(&odd, "odd");
    tree::set_mtime(&odd, -2_000_000_000, 999_999_999);
    sandbox.write(format!("src/{}", "n".repeat(255)), "long");
    let mut dir = File::open(sandbox.path("src")).unwrap();
    for _ in 0..300 {
        rustix::fs::mkdirat(&dir, "a directory with a long name", 0o755.into()).unwrap();
        dir = rustix::fs::openat(
            &dir,
            "a directory with a long name",
            rustix::fs::OFlags::RDONLY,
            0.into(),
        )
        .unwrap()
        .into();
    }
    rustix::fs::symlinkat("target", &dir, "bottom").unwrap();
    rustix::fs::linkat(
        rustix::fs::CWD,
        &odd,
        &dir,
        "file",
        rustix::fs::AtFlags::empty(),
    )
    .unwrap();
    let first = sandbox.backup("./store src")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    sandbox.assert_restores("./store", "src", "src");
    sandbox.write(&odd, "changed");
    sandbox
        .ok("hbackup backup ./store src -v")
        .says("M src/-\\x1b[2J\\x0a\\xff")
        .never_says("\x1b");
    for command in [
        "ls ./store src -r",
        "find ./store '*'",
        &format!("diff ./store {first} src"),
    ] {
        sandbox
            .ok(&format!("hbackup {command}"))
            .says("\\x1b[2J")
            .says("name/file")
            .never_says("\x1b");
        sandbox
            .ok(&format!("hbackup {command} --json"))
            .says("path_b64")
            .json();
    }
    sandbox.ok("hbackup replicate ./store ./copy");
    sandbox.assert_restores("./copy", "src", "src");
    sandbox.ok(&format!("hbackup-server forget store {first}"));
    sandbox.ok("hbackup-check store");
}

#[test]
fn holes_stay_holes_on_the_wire_in_the_store_in_a_replica_and_in_a_restore() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    sandbox.write("src/dense", vec![0; 1 << 20]);
    let file = File::create(sandbox.path("src/sparse")).unwrap();
    file.write_all_at(b"middle", 20 << 20).unwrap();
    file.set_len(48 << 20).unwrap();
    sandbox.backup(&format!("{} src", proxy.remote("writer")));
    assert!(proxy.take_traffic() < 100_000);
    sandbox.ok("hbackup replicate ./store ./copy");
    sandbox.ok("hbackup restore ./copy src out");
    tree::assert_same(
        &tree::snapshot(&sandbox.path("out")),
        &tree::snapshot(&sandbox.path("src")),
    );
    let blocks = |path| sandbox.path(path).metadata().unwrap().blocks();
    assert!(
        [
            "store/data/src/sparse",
            "copy/data/src/sparse",
            "out/sparse"
        ]
        .into_iter()
        .all(|path| blocks(path) < 1000)
    );
    assert!(blocks("out/dense") > 0 || blocks("src/dense") < 2048);
}

#[test]
fn an_empty_backup_is_refused_unless_allowed() {
    let sandbox = Sandbox::new();
    fs::create_dir(sandbox.path("src")).unwrap();
    sandbox.backup("./store src");
    sandbox.write("src/sub/a", "x");
    sandbox.backup("./store src");
    sandbox
        .run("hbackup backup ./store src --exclude a")
        .exits(1)
        .says("empty")
        .says("patterns");
    sandbox
        .run("hbackup backup ./store src -x '.*'")
        .exits(1)
        .says("empty");
    tree::remove(&sandbox.path("src/sub"));
    sandbox
        .run("hbackup backup ./store src --name tonight")
        .exits(1)
        .says("empty")
        .says("mounted");
    tree::remove(&sandbox.path("home/.cache"));
    tree::files(&sandbox.path("store/manifests"))
        .iter()
        .for_each(|file| store::truncate(file));
    sandbox
        .run("hbackup backup ./store src")
        .exits(1)
        .says("empty");
    assert_eq!(sandbox.list("./store").len(), 2);
    assert_eq!(sandbox.backup("./store src --allow-empty")["files"], 0);
}

#[test]
fn the_store_and_the_cache_are_left_out_of_a_source_that_holds_them() {
    let sandbox = Sandbox::new();
    sandbox.write("home/a", "x");
    sandbox.write("p.conf", "pw home/served\n");
    fs::create_dir(sandbox.path("home/served")).unwrap();
    let ran = sandbox.ok("hbackup backup home/store home --json");
    assert_eq!(
        (
            ran.err.matches("which is the store").count(),
            ran.err.matches("cache\n").count()
        ),
        (1, 1)
    );
    assert!(
        !sandbox.exists("home/store/data/home/store")
            && !sandbox.exists("home/store/data/home/.cache/hbackup")
    );
    let daemon = sandbox.daemon_with("-p 0 -f p.conf");
    sandbox
        .ok(&format!("hbackup 127.0.0.1 {} pw home", daemon.port))
        .says("home/served, which is the store");
    sandbox
        .run("hbackup backup home/store home/store")
        .exits(2)
        .says("into itself");
}

#[test]
fn each_kind_of_pattern_leaves_out_what_it_says() {
    let sandbox = Sandbox::new();
    for path in [
        "a.log",
        "cache/CACHEDIR.TAG",
        "cache/x",
        "keep.log",
        "old/new",
        "old/old",
        "sub/top",
        "top",
    ] {
        sandbox.write(
            format!("src/{path}"),
            "Signature: 8a477f597d28d172789f06886806bc55",
        );
    }
    ["src/old/old", "src/old"]
        .iter()
        .for_each(|path| tree::set_mtime(&sandbox.path(path), 1000, 0));
    let utf16: Vec<u8> = "\u{feff}# logs\r\n*.log\r\n!keep.log\r\n/top"
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    sandbox.write("list", utf16);
    sandbox.backup("./store src --name all");
    let all = paths_in(&sandbox, "all");
    for (number, (options, out)) in [
        ("--exclude-from list", &["a.log", "top"][..]),
        ("--exclude old/", &["old", "old/new", "old/old"]),
        ("--exclude-caches", &["cache/x"]),
        ("-x src/sub", &["sub", "sub/top"]),
        ("-x 'src/sub$' -x sub", &[]),
        (r"-x '.*(?<!keep)\.log$'", &["a.log"]),
        ("-x '.*(src|top)'", &["sub/top", "top"]),
        ("-t 2", &["old/old"]),
    ]
    .into_iter()
    .enumerate()
    {
        sandbox.backup(&format!("./store src --name {number} {options}"));
        let kept = paths_in(&sandbox, &number.to_string());
        assert_eq!(
            all.iter()
                .filter(|path| !kept.contains(path))
                .collect::<Vec<_>>(),
            out,
            "{options}"
        );
    }
    sandbox
        .run("hbackup restore ./store 7 out")
        .exits(3)
        .says("subset");
    sandbox
        .ok("hbackup backup ./none src --dry-run --exclude sub")
        .says("out  src/sub  (--exclude)")
        .says("in   src/top");
    assert!(!sandbox.exists("none"));
    sandbox
        .run("hbackup backup ./store src -x '*.log'")
        .exits(2)
        .says("--exclude");
    sandbox
        .run("hbackup backup ./store src --exclude '[a'")
        .exits(2)
        .says("[a");
}

#[test]
fn a_damaged_or_unwritable_cache_only_costs_time() {
    let sandbox = Sandbox::new();
    (0..50).for_each(|number| sandbox.write(format!("src/{number}"), noise(number, 100)));
    for damage in [store::flip_bit, store::truncate] {
        sandbox.backup("./store src");
        tree::files(&sandbox.path("home/.cache"))
            .iter()
            .for_each(|file| damage(file));
        sandbox.write("src/0", format!("{damage:p}"));
        sandbox
            .ok("hbackup backup ./store src")
            .says("cache is damaged");
        sandbox.assert_restores("./store", "src", "src");
    }
    sandbox
        .ok("XDG_CACHE_HOME=/dev/null/x TMPDIR=/dev/null/x hbackup backup ./store src")
        .says("cannot write the cache");
}

#[test]
fn a_low_limit_on_open_files_skips_nothing() {
    let sandbox = Sandbox::new();
    (0..300).for_each(|number| sandbox.write(format!("src/{number}"), noise(number, 10)));
    let daemon = sandbox.daemon();
    sandbox
        .shell(&format!(
            "ulimit -n 64; hbackup backup {} src",
            daemon.remote("writer")
        ))
        .exits(0);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn cron_gets_one_line_and_a_second_run_of_a_job_exits_5() {
    let sandbox = Sandbox::new();
    sandbox.write("src/big", noise(1, 2 << 20));
    sandbox.write("other/a", "x");
    let ran = sandbox
        .ok("hbackup backup ./store other")
        .says("in data/other\n");
    assert_eq!((ran.out.lines().count(), ran.err.as_str()), (1, ""));
    let slow = sandbox.start("hbackup backup ./store src --limit-rate 1K");
    wait_for("the first run to begin", || {
        tree::paths(&sandbox.path("store/staging")).len() > 1
    });
    sandbox
        .run("hbackup backup store/ ./src")
        .exits(5)
        .says("already running");
    assert_eq!(sandbox.ok("hbackup backup ./store other -q").out, "");
    slow.signal(Signal::SIGTERM);
    assert_eq!(slow.wait().exits(143).err, "");
    sandbox.backup("./store src");
}
