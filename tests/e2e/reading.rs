//! `list`, `ls`, `cat`, `diff` and `find`.

use hbackup_testkit::Sandbox;
use serde_json::{Value, json};

fn column(array: &Value, key: &str) -> Vec<Value> {
    array
        .as_array()
        .unwrap()
        .iter()
        .map(|object| object[key].clone())
        .collect()
}

/// Two versions of `src`, and their ids.
fn history(sandbox: &Sandbox) -> [String; 2] {
    ["same", "sub/edited", "sub/mode", "sub/removed"]
        .iter()
        .for_each(|path| sandbox.write(format!("src/{path}"), path));
    let first = sandbox.backup("./store src");
    sandbox
        .shell("cd src/sub; echo more >> edited; chmod 600 mode; rm removed; echo > added")
        .exits(0);
    [first, sandbox.backup("./store src")].map(|record| record["id"].as_str().unwrap().to_owned())
}

#[test]
fn a_daemon_and_a_directory_answer_alike() {
    let sandbox = Sandbox::new();
    let [old, new] = history(&sandbox);
    let daemon = sandbox.daemon();
    for remote in ["./store".to_owned(), daemon.remote("reader")] {
        let json = |command: &str, rest: &str| {
            sandbox
                .ok(&format!("hbackup {command} {remote} {rest} --json"))
                .json()
        };
        let list = json("list", "");
        assert_eq!(column(&list, "id"), [&*old, &*new]);
        for (key, value) in [
            ("name", json!("src")),
            ("user", json!("default")),
            ("state", json!("complete")),
            ("tree", json!("data/src")),
            ("files", json!(4)),
            ("bytes", json!(33)),
        ] {
            assert_eq!(list[0][key], value);
        }
        assert_eq!(json("list", "other"), json!([]));
        assert_eq!(column(&json("ls", "src"), "path"), ["same", "sub"]);
        assert_eq!(
            column(&json("ls", &format!("{old} sub")), "path"),
            ["sub/edited", "sub/mode", "sub/removed"]
        );
        assert_eq!(column(&json("ls", "src sub/mode"), "mode"), ["0600"]);
        assert_eq!(
            sandbox
                .ok(&format!("hbackup cat {remote} {old} sub/edited"))
                .out,
            "sub/edited"
        );
        let diff = sandbox.ok(&format!("hbackup diff {remote} {old} src")).out;
        assert_eq!(
            diff,
            "+ sub/added\nM sub/edited\nm sub/mode\n- sub/removed\n"
        );
        assert_eq!(
            column(&json("find", "'edit*'"), "backups"),
            [json!([old]), json!([new])]
        );
        assert_eq!(
            column(&json("find", "'s*/mode'"), "backups"),
            [json!([old, new])]
        );
        sandbox
            .run(&format!("hbackup ls {remote} src nothing"))
            .exits(1)
            .says("has no nothing");
        sandbox
            .run(&format!("hbackup cat {remote} src sub"))
            .exits(1)
            .says("is a directory");
        sandbox
            .run(&format!("hbackup ls {remote} nothing"))
            .exits(1)
            .says("no backup is called nothing");
        sandbox
            .run(&format!("hbackup find {remote} '[a'"))
            .exits(2)
            .says("invalid");
    }
}

#[test]
fn an_ambiguous_backup_is_an_error_that_lists_the_choices() {
    let sandbox = Sandbox::new();
    for host in ["left", "right"] {
        sandbox.write("src/a", host);
        sandbox.backup(&format!("./store src --host {host}"));
    }
    sandbox
        .run("hbackup cat ./store src a")
        .exits(2)
        .says("host left")
        .says("host right");
    sandbox
        .run("hbackup cat ./store @2 a")
        .exits(2)
        .says("2 backups");
    assert_eq!(
        sandbox.ok("hbackup cat ./store src a --host right").out,
        "right"
    );
    assert_eq!(
        sandbox.ok("hbackup cat ./store @2 a --host left").out,
        "left"
    );
}

#[test]
fn a_near_miss_of_a_name_never_gives_its_first_backup() {
    let sandbox = Sandbox::new();
    for version in ["first", "newest"] {
        sandbox.write("src/docs/a", version);
        sandbox.backup("./store src/docs --host here");
    }
    sandbox
        .run("hbackup cat ./store src/docs/a")
        .exits(2)
        .says("src/docs as BACKUP and a as PATH");
    sandbox
        .run("hbackup restore ./store src back")
        .exits(2)
        .says("src/docs (user default");
    sandbox
        .run("hbackup ls ./store src/docs --host typo")
        .exits(1)
        .says("host here");
    sandbox
        .run("hbackup cat ./store src/docs docs/a")
        .exits(1)
        .says("below the backup's top");
    assert_eq!(sandbox.ok("hbackup cat ./store src/docs a").out, "newest");
    assert_eq!(
        sandbox.ok("hbackup cat ./store data/src/docs/a").out,
        "first"
    );
    let tree = sandbox.backup("./store src/docs --name data")["tree"]
        .as_str()
        .unwrap()
        .to_owned();
    assert_eq!(
        sandbox.ok(&format!("hbackup cat ./store {tree} a")).out,
        "newest"
    );
}

#[test]
fn what_a_subset_lacks_does_not_pass_for_deleted() {
    let sandbox = Sandbox::new();
    ["src/old", "src/new"]
        .iter()
        .for_each(|path| sandbox.write(path, "text"));
    hbackup_testkit::tree::set_mtime(&sandbox.path("src/old"), 1, 0);
    let whole = sandbox.backup("./store src")["id"]
        .as_str()
        .unwrap()
        .to_owned();
    sandbox.backup("./store src -t 1");
    sandbox
        .run("hbackup cat ./store src old")
        .exits(1)
        .says("it is a subset");
    sandbox
        .ok(&format!("hbackup diff ./store {whole} src"))
        .says("is a subset");
    sandbox
        .ok(&format!("hbackup diff ./store {whole} {whole}"))
        .never_says("subset");
}

#[test]
fn one_directory_of_a_large_backup_is_listed_whole() {
    let sandbox = Sandbox::new();
    (0..3000).for_each(|number| {
        sandbox.write(format!("src/{}/{}/{number}", number % 3, number % 2), "")
    });
    sandbox.backup("./store src");
    for (path, count) in [("", 3), ("1", 2), ("2/1", 500)] {
        assert_eq!(
            sandbox
                .ok(&format!("hbackup ls ./store src {path}"))
                .out
                .lines()
                .count(),
            count
        );
    }
}
