//! OpenSSH with settings that are meant for interactive logins, and an account that refuses
//! commands.

use hbackup_testkit::{Ran, Sandbox};

use crate::tools::sshd;

/// Backs up through the server on `port`, with `settings` in `ssh_config`.
fn back_up(sandbox: &Sandbox, port: u16, settings: &str) -> Ran {
    sandbox.write("src/file", "text");
    let login = "IdentityFile free\nIdentitiesOnly yes\nBatchMode yes\nUserKnownHostsFile known";
    sandbox.write("ssh_config", format!("{login}\n{settings}\n"));
    let remote = format!(
        "ssh://root@127.0.0.1:{port}{}",
        sandbox.path("store").display()
    );
    sandbox.run(&format!(
        "hbackup backup {remote} src --ssh-command 'ssh -F ssh_config'"
    ))
}

#[test]
fn settings_for_interactive_logins_are_overridden() {
    let sandbox = Sandbox::new();
    let (_server, port) = sshd(&sandbox);
    let taken_port =
        format!("ExitOnForwardFailure yes\nLocalForward 127.0.0.1:{port} 127.0.0.1:{port}");
    for settings in [
        "RemoteCommand echo hello",
        "RequestTTY force",
        "PermitLocalCommand yes\nLocalCommand echo hello",
        &taken_port,
    ] {
        back_up(&sandbox, port, settings).exits(0);
    }
    assert_eq!(sandbox.list("./store").len(), 4);
}

#[test]
fn nologin_is_quoted() {
    let sandbox = Sandbox::new();
    let (_server, port) = sshd(&sandbox);
    sandbox.write(
        "keys",
        format!("command=\"/usr/sbin/nologin\" {}", sandbox.read("free.pub")),
    );
    let ran = back_up(&sandbox, port, "").exits(1);
    ran.says("\"This account is currently not available.\"")
        .says("chsh")
        .never_says(".bashrc");
}
