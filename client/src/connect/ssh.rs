//! A store at the far end of the system's `ssh`, where `hbackup-server stdio` serves it.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::wire;
use tokio::process::{Child, Command};

use super::overheard::{Overheard, Speaker};
use super::{Connector, Session};
use crate::remote::{Remote, Ssh};
use crate::{Error, Result};

/// What a shell exits with when it cannot run a command or find it, and `ssh` when it cannot connect.
const NOT_RUNNABLE: i32 = 126;
const NOT_FOUND: i32 = 127;
const SSH_FAILED: i32 = 255;
/// What `nologin` and `false` exit with, and `sshd` for an account that may only use SFTP.
const REFUSED: i32 = 1;
/// How long `ssh` may take to end after a failed login.
const ENDING: Duration = Duration::from_secs(5);

/// Settings of `ssh_config` that are meant for interactive logins, turned off as `scp` does. They
/// follow the options of `--ssh-command`, and `ssh` takes the first value that it is given.
const OVERRIDES: [&str; 7] = [
    "-oRemoteCommand=none",
    "-oRequestTTY=no",
    "-oPermitLocalCommand=no",
    "-oClearAllForwardings=yes",
    "-oForwardAgent=no",
    "-oForwardX11=no",
    "-oControlMaster=no",
];

/// Whether `--ssh-command` runs OpenSSH's client, perhaps through `sudo` or `sshpass`. Another program
/// may not take its options.
fn runs_openssh(words: &[String]) -> bool {
    let mut names = words.iter().filter_map(|word| Path::new(word).file_name());
    names.any(|name| name == "ssh" || name == "autossh")
}

/// One word for the far end's login shell. A backslash is closed off too, since in some shells it
/// has a meaning inside single quotes.
fn quoted(word: &[u8]) -> Vec<u8> {
    let inner = word.iter().flat_map(|&byte| match byte {
        b'\'' | b'\\' | b'!' => vec![b'\'', b'\\', byte, b'\''],
        _ => vec![byte],
    });
    [b'\''].into_iter().chain(inner).chain([b'\'']).collect()
}

fn arguments(ssh: &Ssh, create: bool) -> Vec<OsString> {
    let mut arguments = Vec::new();
    if let Some(port) = ssh.port {
        arguments.extend(["-p".into(), port.to_string().into()]);
    }
    arguments.push(
        ssh.user
            .as_ref()
            .map_or_else(|| ssh.host.clone(), |user| format!("{user}@{}", ssh.host))
            .into(),
    );
    let program: &[u8] = if create {
        b"hbackup-server stdio --create "
    } else {
        b"hbackup-server stdio "
    };
    arguments.push(OsString::from_vec(
        [program, &quoted(ssh.path.as_bytes())].concat(),
    ));
    arguments
}

pub(super) async fn connect(connector: &Connector, ssh: &Ssh) -> Result<Session> {
    let (remote, words) = (
        &connector.remote,
        shlex::split(&connector.options.ssh_command).unwrap_or_default(),
    );
    let unusable = || Error::Usage("--ssh-command is empty, or has an unclosed quote".to_owned());
    let (program, options) = words.split_first().ok_or_else(unusable)?;
    let mut command = Command::new(program);
    command.args(options);
    if runs_openssh(&words) {
        command.args(OVERRIDES);
    }
    command
        .args(arguments(ssh, connector.create))
        .env_remove(crate::password::VARIABLE);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .doing("run", program)?;
    let pipes = child
        .stdout
        .take()
        .zip(child.stdin.take())
        .expect("both are piped");
    let (stream, first_bytes) = Overheard::new(tokio::io::join(pipes.0, pipes.1));
    match connector.log_in(stream, true).await {
        Ok(mut session) => {
            session.outlast(tokio::spawn(async move { drop(child.wait().await) }));
            Ok(session)
        }
        Err(Error::Wire(error)) => {
            let code = match error {
                wire::Error::Silent(_) => None,
                _ => exit_code(&mut child).await,
            };
            Err(explain(
                remote,
                program,
                &error,
                first_bytes.speaker(),
                code,
            ))
        }
        Err(error) => Err(error),
    }
}

async fn exit_code(child: &mut Child) -> Option<i32> {
    let status = tokio::time::timeout(ENDING, child.wait()).await.ok()?;
    status.ok()?.code()
}

/// Why no login came about, from what the far end sent and the `code` that `program` exited with.
fn explain(
    remote: &Remote,
    program: &str,
    error: &wire::Error,
    speaker: Speaker,
    code: Option<i32>,
) -> Error {
    const NEEDS_SHELL: &str = "the account needs a shell that runs commands, even for a forced \
                               command; if it has nologin or false, change that there with chsh";
    let message = match (speaker, code) {
        (_, Some(NOT_FOUND)) => format!(
            "hbackup-server was not found at {remote}; install it there, on the PATH of a login \
             without a terminal"
        ),
        (_, Some(NOT_RUNNABLE)) => format!(
            "hbackup-server cannot be run at {remote}; check its mode, and that it was built for \
             that machine"
        ),
        (Speaker::Text(line), Some(REFUSED)) => {
            format!("{remote} said \"{line}\" and did not run hbackup-server; {NEEDS_SHELL}")
        }
        (Speaker::Text(line), _) => format!(
            "{remote} sent \"{line}\" instead of hbackup's protocol; a login script there (such as \
             .bashrc) must print nothing when there is no terminal, and a forced command must be \
             hbackup-server stdio"
        ),
        (_, Some(SSH_FAILED)) => {
            return Error::Unreachable(format!("{program} could not log in to {remote}"));
        }
        (Speaker::Silent, Some(REFUSED)) => {
            format!("the command at {remote} exited with 1 before it answered; {NEEDS_SHELL}")
        }
        (Speaker::Silent, Some(code)) => {
            format!("the command at {remote} exited with {code} before it answered")
        }
        _ if matches!(error, wire::Error::Malformed(_)) => {
            format!("{remote}: {error}; check that hbackup-server stdio is what runs there")
        }
        _ => {
            return Error::Unreachable(format!(
                "{remote} did not answer ({error}); check that {program} logs in there without a question"
            ));
        }
    };
    Error::Failed(message)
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
