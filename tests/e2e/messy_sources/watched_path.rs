//! `watch` follows its path, whatever that comes to mean, and whatever name a change goes through.

use hbackup_testkit::{Running, Sandbox, wait_for};
use nix::sys::signal::Signal;

#[track_caller]
fn wait_until_saved(sandbox: &Sandbox, text: &str) {
    wait_for(&format!("a backup with {text:?}"), || {
        sandbox.run("hbackup cat ./store watched sub/a").out == text
    });
}

fn watch(sandbox: &Sandbox, path: &str) -> Running {
    let watch = sandbox.start(&format!(
        "hbackup watch ./store {path} --name watched --interval 50ms"
    ));
    wait_until_saved(sandbox, "first");
    watch
}

#[test]
fn a_directory_above_the_path_is_replaced() {
    let sandbox = Sandbox::new();
    sandbox.write("app/data/sub/a", "first");
    let _watch = watch(&sandbox, "app/data");
    sandbox.shell("mv app app.old; cp -a app.old app").exits(0);
    sandbox.write("app/data/sub/a", "second");
    wait_until_saved(&sandbox, "second");
    sandbox.shell("rm -r app.old").exits(0);
    sandbox.write("app/data/sub/a", "third");
    wait_until_saved(&sandbox, "third");
}

#[test]
fn a_symlink_on_the_way_is_turned_elsewhere() {
    let sandbox = Sandbox::new();
    sandbox.write("releases/1/data/sub/a", "first");
    sandbox.write("releases/2/data/sub/a", "second");
    sandbox
        .shell("ln -s 1 releases/live; ln -s releases/live current")
        .exits(0);
    let _watch = watch(&sandbox, "current/data");
    sandbox
        .shell("ln -s 2 next; mv -T next releases/live")
        .exits(0);
    wait_until_saved(&sandbox, "second");
    sandbox.write("releases/2/data/sub/a", "third");
    wait_until_saved(&sandbox, "third");
}

#[test]
fn a_write_through_a_hard_link_that_is_gone_again_is_saved() {
    let sandbox = Sandbox::new();
    sandbox.write("src/sub/a", "first");
    let watch = watch(&sandbox, "src");
    for (script, text) in [
        ("ln sub/a b; printf ' 2' >>b; rm b", "first 2"),
        (
            "mkdir t; ln sub/a t/b; printf ' 3' >>t/b; mv t ..",
            "first 2 3",
        ),
    ] {
        // No round may see the second name.
        watch.signal(Signal::SIGSTOP);
        sandbox.shell(&format!("cd src; {script}")).exits(0);
        watch.signal(Signal::SIGCONT);
        wait_until_saved(&sandbox, text);
    }
}
