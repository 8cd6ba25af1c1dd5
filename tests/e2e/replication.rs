//! `replicate`, and stores at the far end of a command.

use hbackup_testkit::{CONFIG, Ledger, Mischief, Proxy, Sandbox, noise, store, tree};

fn history(sandbox: &Sandbox, remote: &str) -> Ledger {
    let (mut ledger, mut rng) = (Ledger::default(), fastrand::Rng::with_seed(4));
    for (source, changes) in [("a", 60), ("b", 20), ("a", 0), ("a", 10)] {
        tree::mutate(&sandbox.path(source), &mut rng, changes);
        ledger.note(
            sandbox,
            &sandbox.backup(&format!("{remote} {source}")),
            source,
        );
    }
    ledger
}

/// What a replica's records share with their source's.
fn essence(sandbox: &Sandbox, remote: &str) -> Vec<String> {
    let keys = [
        "id", "name", "user", "host", "time", "state", "manifest", "sequence",
    ];
    sandbox
        .list(remote)
        .iter()
        .map(|record| keys.map(|key| record[key].to_string()).join(" "))
        .collect()
}

#[test]
fn backups_travel_by_push_and_by_pull_and_only_once() {
    let sandbox = Sandbox::new();
    let (ledger, daemon) = (history(&sandbox, "./origin"), sandbox.daemon());
    let proxy = Proxy::to(daemon.port);
    let push = format!(
        "hbackup replicate ./origin 127.0.0.1:{} --to-password-file mirror.pw",
        proxy.port
    );
    sandbox
        .ok(&format!("{push} --dry-run"))
        .says("would replicate 4 backups");
    sandbox
        .ok(&format!("{push} --since 2100-01-01"))
        .says("0 backups of 0");
    sandbox
        .ok(&format!("{push} --name b"))
        .says("1 backup of 1");
    for typo in ["--name c", "--user nobody", "--name b --host elsewhere"] {
        sandbox
            .run(&format!("{push} -q {typo}"))
            .exits(1)
            .says("no backup in ./origin");
    }
    proxy.plan(&[Mischief::Cut(100_000), Mischief::None]);
    sandbox
        .ok(&push)
        .says("trying again")
        .says("3 backups of 4");
    proxy.take_traffic();
    sandbox.ok(&push).says("0 backups of 4");
    assert!(proxy.take_traffic() < 10_000);
    sandbox.ok(&format!(
        "hbackup replicate 127.0.0.1:{} ./pulled --from-password-file reader.pw",
        daemon.port
    ));
    for remote in ["./store", "./pulled"] {
        assert_eq!(essence(&sandbox, remote), essence(&sandbox, "./origin"));
        ledger.verify(&sandbox, remote);
    }
    sandbox
        .run(&push.replace("mirror", "admin"))
        .exits(1)
        .says("right `replicate`");
    sandbox
        .run(&format!(
            "hbackup replicate 127.0.0.1:{} ./x --password-file mirror.pw",
            daemon.port
        ))
        .exits(1)
        .says("right `read`");
    sandbox
        .run("hbackup replicate ./store store/")
        .exits(2)
        .says("same store");
}

#[test]
fn a_removal_at_the_source_stays_there_and_older_backups_keep_their_place() {
    let sandbox = Sandbox::new();
    history(&sandbox, "./store");
    let (all, records) = (essence(&sandbox, "./store"), sandbox.list("./store"));
    sandbox
        .ok(&format!(
            "hbackup replicate ./store ./copy --since {}",
            records[3]["time"].as_str().unwrap()
        ))
        .says("1 backup");
    sandbox.ok("hbackup replicate ./store ./copy");
    sandbox.ok(&format!(
        "hbackup-server forget store {}",
        records[0]["id"].as_str().unwrap()
    ));
    sandbox.ok("hbackup replicate ./store ./copy");
    assert_eq!(essence(&sandbox, "./copy"), all);
    sandbox.assert_restores("./copy", "a", "a");
}

#[test]
fn damage_is_not_spread_and_a_sound_copy_repairs_it() {
    let sandbox = Sandbox::new();
    sandbox.write("a/victim", noise(1, 300_000));
    sandbox.write("b/fine", "fine");
    sandbox.write("c/fine", "fine too");
    let records = ["a", "b", "c"].map(|source| sandbox.backup(&format!("./store {source}")));
    sandbox.ok("hbackup replicate ./store ./sound");
    store::flip_bit(&sandbox.path("store/data/a/victim"));
    sandbox
        .run("hbackup replicate ./store ./next")
        .exits(4)
        .says("victim");
    assert_eq!(sandbox.list("./next").len(), 2);
    sandbox.ok("hbackup-check next");
    store::truncate(&sandbox.path(format!(
        "store/manifests/{}.jsonl.zst",
        records[1]["manifest"].as_str().unwrap()
    )));
    sandbox
        .shell(&format!(
            "truncate -s 9 store/backups/*/{}.json",
            records[2]["id"].as_str().unwrap()
        ))
        .exits(0);
    sandbox.run("hbackup-check store").exits(4);
    sandbox.ok("hbackup replicate ./sound ./store");
    sandbox.ok("hbackup-check store").says("3 backups");
    ["a", "b", "c"]
        .iter()
        .for_each(|source| sandbox.assert_restores("./store", source, source));
}

#[test]
fn a_known_id_with_another_manifest_and_a_time_in_the_future_are_refused() {
    let sandbox = Sandbox::new();
    sandbox.write("a/f", "one");
    let first = sandbox.backup("./store a");
    sandbox.ok("hbackup replicate ./store ./copy");
    sandbox.write("a/f", "two");
    let second = sandbox.backup("./store a");
    store::edit_record(
        &sandbox.path("store"),
        &first,
        "manifest",
        second["manifest"].clone(),
    );
    store::edit_record(
        &sandbox.path("store"),
        &second,
        "time",
        "2999-01-01T00:00:00Z".into(),
    );
    sandbox
        .run("hbackup replicate ./store ./copy")
        .exits(1)
        .says("another manifest")
        .says("in the future");
    assert_eq!(sandbox.ok("hbackup cat ./copy a f").out, "one");
}

#[test]
fn trees_without_a_record_are_named() {
    let sandbox = Sandbox::new();
    sandbox.write("a/f", "one");
    sandbox.backup("./store a --name deep/er");
    sandbox.write("store/data/deep/old/f", "x");
    sandbox
        .run("hbackup replicate ./store ./copy")
        .exits(3)
        .says("data/deep/old")
        .says("adopt");
    sandbox.ok("hbackup-server adopt store deep/old");
    sandbox.ok("hbackup replicate ./store ./copy");
}

#[test]
fn the_first_daemon_that_answers_is_used() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("a/f", "one");
    sandbox.ok("hbackup-server init other");
    sandbox.write(
        "other.toml",
        CONFIG.replace("path = \"store\"", "path = \"other\""),
    );
    let other = sandbox.daemon_with("-p 0 -f other.toml");
    let remotes = format!(
        "127.0.0.1:1,127.0.0.1:{},{}",
        daemon.port,
        other.remote("writer")
    );
    let record = sandbox.backup(&format!("{remotes} a"));
    assert_eq!(sandbox.list("./store")[0]["id"], record["id"]);
    assert!(sandbox.list("./other").is_empty());
}

#[test]
fn what_goes_wrong_at_the_far_end_of_ssh_is_said() {
    let sandbox = Sandbox::new();
    sandbox.write("a/f", "one");
    let backup = |far_end: &str| {
        sandbox.write("fake-ssh", format!("shift; {far_end}"));
        sandbox.run("hbackup backup 'ssh://host/~/it'\\''s $(a) store' a --ssh-command 'sh fake-ssh' --timeout 3")
    };
    backup("exec sh -c \"$1\"").exits(0);
    assert_eq!(sandbox.read("it's $(a) store/data/a/f"), "one");
    backup("echo Welcome!; exec sh -c \"$1\"")
        .exits(1)
        .says("login script");
    backup("exec sh -c \"no-$1\"")
        .exits(1)
        .says("hbackup-server was not found");
    backup("exec sleep 600").exits(1).says("timed out");
}
