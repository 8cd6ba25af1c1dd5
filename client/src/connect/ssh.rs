//! A store at the far end of the system's `ssh`, where `hbackup-server stdio` serves it.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::wire;
use tokio::process::{Child, Command};

use super::Connector;
use super::login::ServerLocation;
use super::overheard::{Overheard, PeerKind};
use super::session::Session;
use crate::error::{ConnectError, SshError, UnreachableError};
use crate::remote::SshRemote;
use crate::{Error, Result, password};

/// The exit code of `nologin` and `false`, and of `sshd` for an account that may only use SFTP.
const EXIT_REFUSED: i32 = 1;
/// The exit code of a shell that cannot run a command.
const EXIT_NOT_RUNNABLE: i32 = 126;
/// The exit code of a shell that cannot find a command.
const EXIT_NOT_FOUND: i32 = 127;
/// The exit code of `ssh` itself, when it cannot connect or log in.
const EXIT_SSH_FAILED: i32 = 255;
/// How long `ssh` may take to exit after a failed login.
const EXIT_TIMEOUT: Duration = Duration::from_secs(5);

/// These turn off the settings of `ssh_config` that are meant for interactive logins, as `scp`
/// does. They follow the options of `--ssh-command`, which win, as `ssh` takes the first value it
/// is given.
const OVERRIDES: [&str; 7] = [
    "-oRemoteCommand=none",
    "-oRequestTTY=no",
    "-oPermitLocalCommand=no",
    "-oClearAllForwardings=yes",
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oControlMaster=no",
];

/// Starts `ssh`, and logs in to the server that it runs. `ssh` does not outlive the session.
pub(super) async fn connect(connector: &Connector, ssh: &SshRemote) -> Result<Session> {
    let words = shlex::split(&connector.options.ssh_command).unwrap_or_default();
    let Some((program, options)) = words.split_first() else {
        return Err(ConnectError::InvalidSshCommand.into());
    };
    let mut command = Command::new(program);
    command.args(options);
    if runs_openssh(&words) {
        command.args(OVERRIDES);
    }
    let mut child = command
        .args(destination(ssh))
        .arg(server_command(connector, ssh))
        .env_remove(password::VARIABLE)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .doing("run", program)?;

    let from_server = child.stdout.take().expect("it is piped");
    let to_server = child.stdin.take().expect("it is piped");
    let stream = Overheard::new(tokio::io::join(from_server, to_server));
    let first_bytes = stream.first_bytes();
    match connector.log_in(stream, ServerLocation::Elsewhere).await {
        Ok(mut session) => {
            session.wait_on_drop(tokio::spawn(async move {
                child.wait().await.ok();
            }));
            Ok(session)
        }
        Err(Error::Wire(cause)) => {
            let code = match cause {
                // It has had the whole time-out already.
                wire::Error::Silent(_) => None,
                _ => exit_code(&mut child).await,
            };
            Err(failed_login(ssh, program, cause, first_bytes.peer_kind(), code).into())
        }
        Err(error) => Err(error),
    }
}

/// Whether `--ssh-command` runs OpenSSH's client, perhaps through `sudo` or `sshpass`. Another
/// program may not take its options.
fn runs_openssh(words: &[String]) -> bool {
    let mut names = words.iter().filter_map(|word| Path::new(word).file_name());
    names.any(|name| name == "ssh" || name == "autossh")
}

/// The arguments that tell `ssh` where to log in.
fn destination(ssh: &SshRemote) -> Vec<String> {
    let mut arguments = Vec::new();
    if let Some(port) = ssh.address.port {
        arguments.push("-p".to_owned());
        arguments.push(port.to_string());
    }
    let host = &ssh.address.host;
    match &ssh.user {
        Some(user) => arguments.push(format!("{user}@{host}")),
        None => arguments.push(host.clone()),
    }
    arguments
}

/// The line for the far end's login shell to run.
fn server_command(connector: &Connector, ssh: &SshRemote) -> OsString {
    let mut line = b"hbackup-server stdio ".to_vec();
    if connector.create {
        line.extend_from_slice(b"--create ");
    }
    line.extend(quoted(ssh.path.as_bytes()));
    OsString::from_vec(line)
}

/// Quotes `word`, so that any login shell takes it as one word and as it is.
fn quoted(word: &[u8]) -> Vec<u8> {
    let mut quoted = vec![b'\''];
    for &byte in word {
        match byte {
            // These are escaped outside the quotes. Some shells give a backslash or a `!` a meaning
            // even inside them.
            b'\'' | b'\\' | b'!' => quoted.extend([b'\'', b'\\', byte, b'\'']),
            _ => quoted.push(byte),
        }
    }
    quoted.push(b'\'');
    quoted
}

/// Waits a little for `child` to exit. Returns `None` if it does not, or is killed by a signal.
async fn exit_code(child: &mut Child) -> Option<i32> {
    let waited = tokio::time::timeout(EXIT_TIMEOUT, child.wait())
        .await
        .ok()?;
    waited.ok()?.code()
}

/// Tells why no login has come about, from what the far end has sent and from the `code` with which
/// `program` has exited. The surest signs are looked for first.
fn failed_login(
    ssh: &SshRemote,
    program: &str,
    cause: wire::Error,
    peer: PeerKind,
    code: Option<i32>,
) -> ConnectError {
    let remote = ssh.to_string();
    let program = program.to_owned();
    match code {
        Some(EXIT_NOT_FOUND) => return SshError::ServerNotFound { remote }.into(),
        Some(EXIT_NOT_RUNNABLE) => return SshError::ServerNotRunnable { remote }.into(),
        _ => {}
    }
    if let PeerKind::Text(line) = peer {
        return match code {
            Some(EXIT_REFUSED) => SshError::ShellRefused { remote, line }.into(),
            _ => SshError::StrayText { remote, line }.into(),
        };
    }
    if code == Some(EXIT_SSH_FAILED) {
        return UnreachableError::SshLogin { program, remote }.into();
    }
    if peer == PeerKind::Silent
        && let Some(code) = code
    {
        return match code {
            EXIT_REFUSED => SshError::ShellRefusedSilently { remote }.into(),
            _ => SshError::Exited { remote, code }.into(),
        };
    }
    if let wire::Error::Malformed(_) = cause {
        return SshError::OtherProtocol { remote, cause }.into();
    }
    ConnectError::Unreachable(UnreachableError::SshUnanswered {
        program,
        remote,
        cause,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_reaches_the_far_end_as_one_word() {
        let path = "/a b/'; touch x #\\$(id)`id`\n!\"";
        let script = OsString::from_vec([b"printf %s ", &quoted(path.as_bytes())[..]].concat());
        let output = std::process::Command::new("sh")
            .arg("-c")
            .arg(script)
            .output()
            .unwrap();
        assert_eq!(output.stdout, path.as_bytes());
    }
}
