//! `watch` and `sync` against limits, mounts and the system's log. Each test has namespaces of its
//! own, so nothing changes for the rest of the machine.

use std::os::unix::net::UnixDatagram;

use hbackup_testkit::{PATIENCE, Running, Sandbox, tree, wait_for};
use nix::sys::signal::Signal;

fn unshared(sandbox: &Sandbox, namespaces: &str, script: &str) -> Running {
    let mut command = sandbox.command(&format!("unshare {namespaces} sh -exc"));
    command.arg(script);
    sandbox.spawn(command)
}

fn is_stored(sandbox: &Sandbox, name: &str) -> bool {
    tree::files(&sandbox.path("store/data"))
        .iter()
        .any(|path| path.ends_with(name))
}

#[test]
fn out_of_watches_it_names_the_limit_and_scans_on_a_timer() {
    for (limit, value) in [("watches", 3), ("instances", 0)] {
        let sandbox = Sandbox::new();
        (0..9).for_each(|dir| sandbox.write(format!("src/{dir}/first"), "one"));
        let script = format!(
            "echo {value} > /proc/sys/user/max_inotify_{limit}
             exec hbackup watch ./store src --interval 100ms"
        );
        let watch = unshared(&sandbox, "--map-root-user", &script);
        wait_for("the first backup", || is_stored(&sandbox, "first"));
        sandbox.write("src/8/second", "two");
        wait_for("the second backup", || is_stored(&sandbox, "second"));
        watch.signal(Signal::SIGTERM);
        watch
            .wait()
            .exits(0)
            .says(&format!("fs.inotify.max_user_{limit}"));
    }
}

#[test]
fn messages_reach_the_system_log() {
    let sandbox = Sandbox::new();
    ["src/f", "dev/null", "dev/urandom"]
        .iter()
        .for_each(|path| sandbox.write(path, ""));
    let log = UnixDatagram::bind(sandbox.path("dev/log")).unwrap();
    log.set_read_timeout(Some(PATIENCE)).unwrap();
    sandbox.ok("hbackup-server init store");
    let script = "mount --bind dev /dev
        hbackup sync ./store src --name n --auto --syslog
        hbackup sync ./store missing --name n --auto --syslog || true
        exec hbackup watch ./store src --syslog";
    let _running = unshared(&sandbox, "--mount", script);
    for (priority, text) in [
        ("<30>", "1 sent"),
        ("<28>", "cannot sync"),
        ("<30>", "complete"),
    ] {
        let mut buffer = [0; 1024];
        let len = log.recv(&mut buffer).unwrap();
        let line = String::from_utf8_lossy(&buffer[..len]);
        assert!(
            line.starts_with(&format!("{priority}hbackup[")) && line.contains(text),
            "{line}"
        );
    }
}

#[test]
fn files_arrive_across_mounts_and_an_unmounted_disk_deletes_nothing() {
    let sandbox = Sandbox::new();
    sandbox.write("a/disk/f", "on the disk");
    sandbox.write("a/top", "beside it");
    let script = "sync() { hbackup sync ./store --name n --auto \"$@\"; }
        status() { \"$@\" && echo 0 || echo $?; }
        mkdir -p b/disk c
        mount -t tmpfs none b/disk
        mount -t tmpfs none c
        chown 7:7 c
        sync a; sync b; sync c
        cmp a/disk/f b/disk/f
        test $(stat -c %u c/disk/f) = 7
        sync b --one-file-system | grep 'no change'
        sync b
        umount b/disk c
        test $(status sync b | tail -1) = 3
        test $(status sync c) = 1
        sync a";
    unshared(&sandbox, "--mount", script)
        .wait()
        .exits(0)
        .says("was mounted")
        .says("is empty");
    assert_eq!(sandbox.read("a/disk/f"), "on the disk");
}
