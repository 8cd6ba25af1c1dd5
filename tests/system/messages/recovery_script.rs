//! Which backup the script in `docs/recovery.md` takes.

use hbackup_testkit::{Ran, Sandbox, tree};
use serde_json::Value;

const PAGE: &str = include_str!("../../../docs/recovery.md");

/// The page's script, from `store` to `mnt` in the sandbox.
fn script() -> String {
    let block = PAGE
        .split("```")
        .find(|block| block.contains("zstdcat"))
        .unwrap();
    let (_marks, script) = block.split_once('\n').unwrap();
    let script = script
        .replace("/srv/backup", "store")
        .replace("/mnt", "$top/mnt");
    format!("top=$PWD; mkdir -p mnt; {script}")
}

fn back_up(sandbox: &Sandbox, remote: &str, text: &str) -> Value {
    sandbox.write("src/file", text);
    sandbox.backup(&format!("{remote} src --host oldname --name rootfs"))
}

#[track_caller]
fn assert_refuses(sandbox: &Sandbox) -> Ran {
    let ran = sandbox.shell(&script());
    assert!(ran.code != 0 && !sandbox.exists("mnt/file"), "{ran}");
    ran
}

#[track_caller]
fn assert_recovers(sandbox: &Sandbox, script: &str, text: &str) {
    sandbox.shell(script).exits(0);
    assert_eq!(sandbox.read("mnt/file"), text);
    tree::remove(&sandbox.path("mnt"));
}

#[test]
fn it_refuses_several_series_and_takes_the_one_that_is_named() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    for text in ["old", "older login"] {
        back_up(&sandbox, &daemon.remote("writer"), text);
    }
    back_up(&sandbox, &daemon.remote("admin"), "newer login");
    assert_refuses(&sandbox)
        .says("admin+oldname+rootfs")
        .says("writer+oldname+rootfs");
    assert_recovers(
        &sandbox,
        &script().replace("*+oldname", "admin+oldname"),
        "newer login",
    );
}

#[test]
fn it_goes_by_number_where_only_the_clock_has_jumped() {
    let sandbox = Sandbox::new();
    sandbox.redate(
        &back_up(&sandbox, "./store", "first"),
        "2099-01-01T00:00:00Z",
    );
    back_up(&sandbox, "./store", "second");
    assert_recovers(&sandbox, &script(), "second");
}

#[test]
fn it_takes_the_newer_history_of_a_store_that_got_its_old_copy_back() {
    let sandbox = Sandbox::new();
    for text in ["one", "two", "three"] {
        back_up(&sandbox, "./copy", text);
    }
    let newest = back_up(&sandbox, "./store", "after the loss");
    sandbox.ok("hbackup replicate ./copy ./store");
    assert_recovers(&sandbox, &script(), "after the loss");

    sandbox.shell("rm store/backups/*/.newest").exits(0);
    let id = newest["id"].as_str().unwrap();
    assert_refuses(&sandbox).says(id);
    assert_recovers(
        &sandbox,
        &script().replace("*.json", &format!("{id}.json")),
        "after the loss",
    );
}
