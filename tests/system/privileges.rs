//! What only root can do: give files away, drop root, and detach.

use std::os::unix::fs::MetadataExt;
use std::os::unix::net::UnixDatagram;

use hbackup_testkit::{Daemon, Sandbox, TextClient, store, tree, wait_for};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

const NOBODY: u32 = 65_534;

fn is_alive(pid: i32) -> bool {
    std::fs::read_to_string(format!("/proc/{pid}/status"))
        .is_ok_and(|status| !status.contains("State:\tZ"))
}

fn child_of(daemon: &Daemon) -> i32 {
    let pid = daemon.process.child.id();
    std::fs::read_to_string(format!("/proc/{pid}/task/{pid}/children"))
        .unwrap()
        .trim()
        .parse()
        .unwrap()
}

/// A daemon that has become `nobody`, with a `passwords.conf` that only root can read.
fn dropped(sandbox: &Sandbox) -> Daemon {
    sandbox
        .shell("mkdir -p store; chown nobody store; umask 077; echo 'pw store' > p.conf")
        .exits(0);
    sandbox.daemon_with("-p 0 -f p.conf -u nobody")
}

#[test]
fn owners_acls_attributes_and_devices_restore_exactly() {
    let sandbox = Sandbox::new();
    let script = "mkdir -p src/shared; cd src; echo x > theirs; echo y > shared/plain; ln -s theirs link
        mknod char c 1 3; mknod block b 240 1; mkfifo fifo; ln char char-too
        chown -h 1234:5678 theirs link fifo shared; chmod 6751 theirs; chmod 3775 shared
        setfacl -m u:99:r theirs fifo; setfacl -d -m g:77:rwx shared; echo z > shared/inherited
        setfattr -n user.bytes -v 0x00ff theirs; setfattr -h -n trusted.on-link -v 1 link; setfattr -n user.empty .
        setfattr -n security.capability -v 0x0100000200200000000000000000000000000000 theirs
        mkdir ../above; setfacl -d -m u:55:rwx ../above";
    sandbox.shell(script).exits(0);
    let daemon = sandbox.daemon();
    sandbox.backup(&format!("{} src", daemon.remote("admin")));
    for _ in 0..2 {
        sandbox.ok(&format!(
            "hbackup restore {} src above/out --overwrite",
            daemon.remote("admin")
        ));
        tree::assert_same(
            &tree::snapshot(&sandbox.path("above/out")),
            &tree::snapshot(&sandbox.path("src")),
        );
    }
    assert_eq!(tree::paths(&sandbox.path("store/data/src")).len(), 6);
}

#[test]
fn the_daemon_drops_root_for_good_and_still_follows_a_file_that_only_root_can_read() {
    let sandbox = Sandbox::new();
    let daemon = dropped(&sandbox);
    let status = sandbox.read(format!("/proc/{}/status", child_of(&daemon)));
    for line in [
        "Uid:\t65534\t65534\t65534\t65534",
        "Gid:\t65534\t65534\t65534\t65534",
        "Groups:\t65534",
        "CapPrm:\t0000000000000000",
    ] {
        assert!(status.contains(line), "{line}: {status}");
    }
    sandbox
        .shell("umask 077; echo 'changed store' > new; mv new p.conf")
        .exits(0);
    assert_eq!(
        TextClient::connect(daemon.port).ask("PASS pw"),
        "ERROR password"
    );
    sandbox.ok(&format!("hbackup 127.0.0.1 {} changed p.conf", daemon.port));
    assert_eq!(
        sandbox.path("store/data/p.conf").metadata().unwrap().uid(),
        NOBODY
    );
    daemon.stop().exits(0);
}

#[test]
fn neither_of_the_daemons_processes_outlives_the_other() {
    let sandbox = Sandbox::new();
    let daemon = dropped(&sandbox);
    let child = child_of(&daemon);
    daemon.process.kill();
    wait_for("the child to end", || !is_alive(child));
    let daemon = dropped(&sandbox);
    kill(Pid::from_raw(child_of(&daemon)), Signal::SIGKILL).unwrap();
    daemon.process.wait().exits(1);
}

#[test]
fn root_leaves_everything_to_the_stores_owner() {
    let sandbox = Sandbox::new();
    sandbox
        .shell("mkdir store src; chown nobody store; echo secret > src/a; chmod 600 src/a")
        .exits(0);
    sandbox.backup("./store src");
    sandbox.shell("echo x > src/b; mkdir store/data/old; cp src/b store/data/old; chown -R nobody store/data/old").exits(0);
    sandbox.backup("./store src");
    sandbox.ok("hbackup-server adopt store old");
    tree::remove(&store::object(&sandbox.path("store"), b"secret\n"));
    sandbox.run("hbackup-check store").exits(4);
    let foreign = || {
        tree::paths(&sandbox.path("store"))
            .into_iter()
            .find(|path| path.symlink_metadata().unwrap().uid() != NOBODY)
    };
    assert_eq!(foreign(), None);
    [
        "hbackup-check store --repair",
        "hbackup-server prune store --keep-daily 1",
    ]
    .iter()
    .for_each(|line| drop(sandbox.ok(line)));
    assert_eq!(foreign(), None);
}

#[test]
fn called_as_the_original_it_detaches_and_logs_to_syslog() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkdir store dev; chown nobody store; echo 'pw store' > p.conf; mknod -m 666 dev/null c 1 3").exits(0);
    std::os::unix::fs::symlink(
        env!("CARGO_BIN_EXE_hbackup-server"),
        sandbox.path("hbackup_server"),
    )
    .unwrap();
    let log = UnixDatagram::bind(sandbox.path("dev/log")).unwrap();
    log.set_read_timeout(Some(hbackup_testkit::PATIENCE))
        .unwrap();
    sandbox.chmod("dev/log", 0o666);
    // A /dev and a network of its own, in which the daemon may listen on every address.
    let start = "ip link set lo up; mount --bind /dev/null dev/null; mount --rbind dev /dev
        ./hbackup_server -p 7000 -f p.conf -u nobody -6 --state-dir state | cat
        hbackup 127.0.0.1 7000 pw p.conf four -q; hbackup ::1 7000 pw p.conf six -q";
    let mut command = sandbox.command("unshare --mount --net sh -ec");
    command.arg(start);
    let (started, mut message) = (sandbox.spawn(command), [0; 1000]);
    let len = log.recv(&mut message).unwrap();
    let line = String::from_utf8_lossy(&message[..len]).into_owned();
    let pid: i32 = line.split(['[', ']']).nth(1).unwrap().parse().unwrap();
    let ran = started.wait();
    kill(Pid::from_raw(pid), Signal::SIGTERM).unwrap();
    assert!(
        line.starts_with("<30>hbackup-server[") && line.contains("listening on [::]:7000"),
        "{line}"
    );
    ran.exits(0);
    assert!(sandbox.exists("store/data/four") && sandbox.exists("store/data/six"));
    wait_for("the daemon to end", || !is_alive(pid));
}
