//! hbackup beside other programs: those that read a store without it, OpenSSH, and a terminal.

use hbackup_testkit::{Running, Sandbox, noise, tree, wait_for};

#[test]
fn cp_zstd_and_jq_recover_a_backup_without_hbackup() {
    let sandbox = Sandbox::new();
    (0..2000).for_each(|number| {
        sandbox.write(format!("src/{}/{number}", number % 9), number.to_string())
    });
    sandbox.chmod("src/1/1", 0o640);
    sandbox.backup("./store src");
    let script = r#"cp -R store/backups/*/latest/ out; diff -r src out
        manifest=$(jq -r .manifest store/backups/*/*.json)
        zstdcat store/manifests/$manifest.jsonl.zst | sha256sum | grep -q $manifest
        zstdcat store/manifests/$manifest.jsonl.zst | jq -r 'select(.path == "1/1").mode'"#;
    assert_eq!(sandbox.shell(script).exits(0).out, "0640\n");
}

#[test]
fn a_terminal_gets_a_progress_bar_and_a_password_prompt() {
    let sandbox = Sandbox::new();
    let daemon = sandbox.daemon();
    sandbox.write("src/a", noise(1, 1 << 20));
    let on_terminal = |line: &str| {
        sandbox
            .shell(&format!(
                "echo writer-pw | TERM=xterm script -qec '{line}' /dev/null"
            ))
            .exits(0)
    };
    on_terminal(&format!("hbackup 127.0.0.1 {} - src", daemon.port))
        .says("Password for")
        .says("backing up [");
    on_terminal("hbackup restore ./store src out").says("restoring [");
    on_terminal("hbackup-check store").says("checking [");
}

/// An OpenSSH server on loopback, with the keys `free` and `confined`. Returns its port too.
pub(crate) fn sshd(sandbox: &Sandbox) -> (Running, u16) {
    let port = std::net::TcpListener::bind("127.0.0.1:0")
        .unwrap()
        .local_addr()
        .unwrap()
        .port();
    let binaries = std::path::Path::new(env!("CARGO_BIN_EXE_hbackup-server"))
        .parent()
        .unwrap()
        .display();
    let top = sandbox.path("").display().to_string();
    let script = format!(
        r#"mkdir -p /run/sshd confined-store; for key in host free confined; do ssh-keygen -q -t ed25519 -N '' -f $key; done
        echo "restrict,command=\"hbackup-server stdio {top}/confined-store --can append --user laptop\" $(cat confined.pub)" > keys
        cat free.pub >> keys; echo "[127.0.0.1]:{port} $(cat host.pub)" > known"#
    );
    sandbox.shell(&script).exits(0);
    let settings = format!(
        "ListenAddress 127.0.0.1:{port}\nHostKey {top}/host\nAuthorizedKeysFile {top}/keys\nStrictModes no\nPidFile none\n\
         PermitRootLogin yes\nPasswordAuthentication no\nSetEnv HOME={top}/home PATH={binaries}:/usr/bin:/bin\n"
    );
    sandbox.write("sshd_config", settings);
    let server = sandbox.start("/usr/sbin/sshd -D -e -f sshd_config");
    wait_for("sshd", || server.err().contains("Server listening"));
    (server, port)
}

#[test]
fn every_command_works_through_openssh_and_a_forced_command_confines_a_key() {
    let sandbox = Sandbox::new();
    let (_server, port) = sshd(&sandbox);
    tree::mutate(&sandbox.path("src"), &mut fastrand::Rng::with_seed(1), 60);
    let remote = |key: &str| {
        let ssh = format!(
            "ssh -F none -i {key} -o IdentitiesOnly=yes -o BatchMode=yes -o UserKnownHostsFile=known"
        );
        format!(
            "'ssh://root@127.0.0.1:{port}{}' --ssh-command '{ssh}'",
            sandbox.path("far $(store)").display()
        )
    };
    let (free, confined) = (remote("free"), remote("confined"));
    sandbox.backup(&format!("{free} src"));
    sandbox.assert_restores(&free, "src", "src");
    for (command, rest) in [
        ("list", ""),
        ("ls", "src"),
        ("cat", "src 'always here'"),
        ("diff", "src src"),
        ("find", "'*'"),
        ("replicate", "./pulled"),
    ] {
        sandbox.ok(&format!("hbackup {command} {free} {rest}"));
    }
    sandbox.assert_restores("./pulled", "src", "src");
    sandbox.backup(&format!("{confined} src --name other"));
    assert_eq!(sandbox.list("./confined-store")[0]["user"], "laptop");
    assert_eq!(sandbox.list(&free).len(), 1);
    sandbox
        .run(&format!("hbackup list {confined}"))
        .exits(1)
        .says("right `read`");
    sandbox
        .run(&format!("hbackup list {}", remote("host")))
        .exits(1)
        .says("could not log in");
}
