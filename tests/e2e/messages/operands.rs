//! A remote, given to a command that works only on a store's directory.

use hbackup_testkit::Sandbox;

const REMOTES: [&str; 5] = [
    "127.0.0.1:7000",
    "127.0.0.1:7000,127.0.0.1:7001",
    "ssh://127.0.0.1/srv/backup",
    "ada@127.0.0.1:backups/store",
    "127.0.0.1:/srv/backup",
];

#[track_caller]
fn assert_refuses_remotes(command: &str) {
    let sandbox = Sandbox::new();
    for remote in REMOTES {
        let ran = sandbox.run(&command.replace("STORE", remote));
        ran.exits(2)
            .says("is a remote")
            .says("on the server")
            .never_says("hbackup-server init");
        assert!(!sandbox.exists(remote));
    }
}

#[test]
fn the_servers_commands_refuse_a_remote() {
    for command in [
        "init STORE",
        "prune STORE --keep-daily 1",
        "forget STORE @2026",
        "adopt STORE old",
        "stdio STORE --create",
    ] {
        assert_refuses_remotes(&format!("hbackup-server {command}"));
    }
}

#[test]
fn the_checker_refuses_a_remote() {
    assert_refuses_remotes("hbackup-check STORE");
}

#[test]
fn a_directory_may_have_a_colon() {
    let sandbox = Sandbox::new();
    sandbox.ok("hbackup-server init ./disk:2");
    sandbox.ok("hbackup-server prune disk:2 --keep-daily 1");
    sandbox.ok("hbackup-check disk:2");
}
