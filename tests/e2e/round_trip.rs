//! What goes in comes out, and only unseen content travels.

use std::fs;
use std::os::unix::fs::MetadataExt;

use hbackup_testkit::{Proxy, Sandbox, noise, store, tree};

#[test]
fn random_trees_restore_exactly_in_every_version() {
    for seed in 0..6 {
        let (sandbox, mut rng) = (Sandbox::new(), fastrand::Rng::with_seed(seed));
        let daemon = sandbox.daemon();
        let remote = if seed % 2 == 0 {
            daemon.remote("admin")
        } else {
            "./store".to_owned()
        };
        let versions: Vec<_> = (0..4)
            .map(|round| {
                tree::mutate(
                    &sandbox.path("src"),
                    &mut rng,
                    if round == 0 { 120 } else { 15 },
                );
                (
                    sandbox.backup(&format!("{remote} src")),
                    tree::snapshot(&sandbox.path("src")),
                )
            })
            .collect();
        for (record, expected) in versions {
            tree::assert_same(
                &sandbox.restored(&remote, record["id"].as_str().unwrap()),
                &expected,
            );
        }
        store::assert_truthful(&sandbox.path("store"));
        sandbox.ok("hbackup-check store").says("ok: 4 backups");
    }
}

#[test]
fn the_first_tree_takes_its_name_a_changed_one_is_dated_and_an_equal_one_is_shared() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "one");
    assert_eq!(sandbox.backup("./store src")["tree"], "data/src");
    sandbox.chmod("src/a", 0o640);
    assert_eq!(sandbox.backup("./store src")["tree"], "data/src");
    sandbox.write("src/a", "two");
    let changed = sandbox.backup("./store src");
    let tree = format!("data/{}/src", changed["id"].as_str().unwrap());
    assert_eq!(
        (&changed["tree"], &sandbox.backup("./store src")["tree"]),
        (&tree.clone().into(), &tree.clone().into())
    );
    assert_eq!(
        [
            sandbox.read("store/data/src/a"),
            sandbox.read(format!("store/{tree}/a"))
        ],
        ["one", "two"]
    );
    let inode = |path| fs::metadata(path).unwrap().ino();
    assert_eq!(
        inode(sandbox.path("store/data/src/a")),
        inode(store::object(&sandbox.path("store"), b"one"))
    );
    assert_eq!(sandbox.shell("cat store/backups/*/latest/a").out, "two");
    assert_eq!(tree::files(&sandbox.path("store/manifests")).len(), 3);
    assert_eq!(tree::paths(&sandbox.path("store/staging")).len(), 1);
}

#[test]
fn nothing_is_added_to_a_recorded_tree() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "one");
    sandbox.backup("./store src --name top");
    let inner = sandbox.backup("./store src --name top/inner");
    assert!(inner["tree"].as_str().unwrap().starts_with("data/@"));
    assert!(!sandbox.exists("store/data/top/inner"));
}

#[test]
fn names_default_to_the_path_as_typed() {
    let sandbox = Sandbox::new();
    sandbox.write("a/b/f", "x");
    let absolute =
        |path| sandbox.path(path).canonicalize().unwrap().to_str().unwrap()[1..].to_owned();
    for (typed, name) in [
        ("./a//b/", "a/b".to_owned()),
        ("a/b/f", "a/b/f".to_owned()),
        ("a/b/..", absolute("a")),
    ] {
        assert_eq!(sandbox.backup(&format!("./store {typed}"))["name"], name);
    }
    assert_eq!(
        sandbox
            .shell("cd a; hbackup backup ../store . --json")
            .json()["name"],
        absolute("a")
    );
    assert_eq!(
        sandbox.backup("./store / --exclude '*' --allow-empty")["name"],
        "rootfs"
    );
    sandbox
        .run("hbackup backup ./store a --name @1x")
        .exits(2)
        .says("starts with `@` and a digit");
    sandbox
        .run("hbackup backup ./store a --name ../x")
        .exits(2)
        .says("`..`");
}

#[test]
fn copies_moves_and_a_lost_cache_cost_no_upload() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    let traffic = || {
        (
            sandbox.backup(&format!("{} src", proxy.remote("writer"))),
            proxy.take_traffic(),
        )
            .1
    };
    ["src/a", "src/b", "src/sub/c"]
        .iter()
        .for_each(|path| sandbox.write(path, noise(1, 1_000_000)));
    assert!((1_000_000..1_050_000).contains(&traffic()));
    sandbox
        .shell("mv src/sub src/moved; cp src/a src/copy")
        .exits(0);
    assert!(traffic() < 20_000);
    tree::remove(&sandbox.path("home/.cache"));
    assert!(traffic() < 20_000);
    sandbox.write("src/text", "a line that compresses well\n".repeat(100_000));
    assert!(traffic() < 50_000);
    sandbox.assert_restores("./store", "src", "src");
}

#[test]
fn an_unchanged_backup_of_many_files_moves_little_under_any_name() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let proxy = Proxy::to(daemon.port);
    (0..20_000).for_each(|number| {
        sandbox.write(
            format!("src/{}/{number}", number % 50),
            (number % 500).to_string(),
        )
    });
    for name in ["first", "first", "second"] {
        proxy.take_traffic();
        let uploaded =
            sandbox.backup(&format!("{} src --name {name}", proxy.remote("writer")))["uploaded_bytes"]
                .clone();
        assert!(uploaded != 0 || proxy.take_traffic() <= 32 << 10);
    }
    assert_eq!(
        tree::files(&sandbox.path("store/data/second")).len(),
        20_000
    );
}

#[test]
fn an_edit_to_a_large_file_moves_only_the_chunks_around_it() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    let (proxy, mut bytes) = (Proxy::to(daemon.port), noise(2, 24 << 20));
    let traffic = |bytes: &[u8]| {
        sandbox.write("src/big", bytes);
        sandbox.backup(&format!("{} src", proxy.remote("writer")));
        sandbox.assert_restores("./store", "src", "src");
        proxy.take_traffic()
    };
    traffic(&bytes);
    bytes.splice(9_000_000..9_000_000, *b"inserted");
    assert!(traffic(&bytes) < 1_600_000);
    bytes.extend(b"a new line\n");
    assert!(traffic(&bytes) < 800_000);
    // A base that has rotted unnoticed costs a whole upload, and nothing else.
    store::flip_bit(&store::object(&sandbox.path("store"), &bytes));
    bytes[0] ^= 1;
    assert!(traffic(&bytes) > 24 << 20);
}

#[test]
fn standard_input_and_a_commands_output_are_kept_only_when_whole() {
    let sandbox = Sandbox::new();
    sandbox.write("big", noise(3, 3 << 20));
    sandbox
        .shell("hbackup backup ./store - --name piped < big")
        .exits(0);
    assert!(sandbox.ok("hbackup cat ./store piped").bytes == noise(3, 3 << 20));
    sandbox.ok("hbackup backup ./store --name dump -- echo hello");
    assert_eq!(sandbox.read("store/data/dump"), "hello\n");
    sandbox
        .run("hbackup backup ./store --name dump -- sh -c 'echo half; exit 7'")
        .exits(1)
        .says("exit status: 7");
    sandbox
        .run("hbackup backup ./store --name dump -- no-such-program")
        .exits(1)
        .says("no-such-program");
    sandbox
        .run("hbackup backup ./store - --name dump")
        .exits(1)
        .says("empty");
    sandbox
        .run("hbackup backup ./store -")
        .exits(2)
        .says("--name");
    assert_eq!(
        (
            sandbox.list("./store").len(),
            store::objects(&sandbox.path("store")).len()
        ),
        (2, 2)
    );
    sandbox.ok("hbackup backup ./store - --name dump --allow-empty");
    sandbox.ok("hbackup restore ./store piped again");
    assert!(fs::read(sandbox.path("again")).unwrap() == noise(3, 3 << 20));
    sandbox.ok("hbackup-check store");
}

#[test]
fn what_hbackup_makes_at_the_top_of_a_store_is_closed_to_others() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "secret");
    fs::create_dir_all(sandbox.path("store/lost+found")).unwrap();
    sandbox.backup("./store src");
    sandbox.ok("hbackup-check store");
    for entry in fs::read_dir(sandbox.path("store"))
        .unwrap()
        .map(Result::unwrap)
    {
        assert!(
            entry.file_name() == "lost+found" || entry.metadata().unwrap().mode() & 0o077 == 0,
            "{entry:?}"
        );
    }
}

#[test]
fn a_newer_format_and_a_directory_that_is_no_store_are_refused_by_name() {
    let sandbox = Sandbox::new();
    sandbox.write("src/a", "x");
    sandbox.write("other/file", "x");
    sandbox
        .run("hbackup backup ./other src")
        .exits(1)
        .says("is not a store")
        .says("hbackup-server init");
    sandbox
        .run("hbackup backup ./no/parent src")
        .exits(1)
        .says("No such file");
    sandbox.write("store/store.toml", "format = 2\n");
    sandbox
        .run("hbackup backup ./store src")
        .exits(1)
        .says("format 2");
    sandbox.run("hbackup-check store").exits(1).says("format 2");
}
