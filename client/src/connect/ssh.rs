//! A store at the far end of the system's `ssh`, where `hbackup-server stdio` serves it.

use std::ffi::OsString;
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::process::Stdio;
use std::time::Duration;

use hbackup_os::Context;
use hbackup_proto::wire;
use tokio::process::Command;

use super::{Connection, Connector};
use crate::remote::Ssh;
use crate::{Error, Result};

/// What a shell exits with when it cannot find a command, and `ssh` when it cannot connect.
const NOT_FOUND: i32 = 127;
const SSH_FAILED: i32 = 255;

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
    let program: &[u8] =
        if create { b"hbackup-server stdio --create " } else { b"hbackup-server stdio " };
    arguments.push(OsString::from_vec([program, &quoted(ssh.path.as_bytes())].concat()));
    arguments
}

pub(super) async fn connect(connector: &Connector, ssh: &Ssh) -> Result<Connection> {
    let (remote, words) =
        (&connector.remote, shlex::split(&connector.options.ssh_command).unwrap_or_default());
    let unusable = || Error::Usage("--ssh-command is empty, or has an unclosed quote".to_owned());
    let (program, options) = words.split_first().ok_or_else(unusable)?;
    let mut command = Command::new(program);
    command
        .args(options)
        .args(arguments(ssh, connector.create))
        .env_remove(crate::password::VARIABLE);
    let mut child = command
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .kill_on_drop(true)
        .spawn()
        .doing("run", program)?;
    let pipes = child.stdout.take().zip(child.stdin.take()).expect("both are piped");
    match connector.log_in(tokio::io::join(pipes.0, pipes.1), true).await {
        Ok(mut connection) => {
            connection.outlast(tokio::spawn(async move { drop(child.wait().await) }));
            Ok(connection)
        }
        Err(Error::Wire(wire::Error::Malformed(_))) => Err(Error::Failed(format!(
            "{remote} sent text instead of hbackup's protocol; a login script there (such as .bashrc) \
             prints something, and must print nothing when there is no terminal"
        ))),
        Err(Error::Wire(error @ (wire::Error::Closed | wire::Error::Io(_)))) => {
            let status = tokio::time::timeout(Duration::from_secs(5), child.wait()).await;
            Err(match status.ok().and_then(|status| status.ok()?.code()) {
                Some(NOT_FOUND) => Error::Failed(format!(
                    "hbackup-server was not found at {remote}; install it there, on the PATH of a login without a terminal"
                )),
                Some(SSH_FAILED) => {
                    Error::Unreachable(format!("{program} could not log in to {remote}"))
                }
                Some(code) => Error::Failed(format!(
                    "the command at {remote} exited with {code} before it answered"
                )),
                None => Error::Unreachable(format!("{remote}: {error}")),
            })
        }
        Err(error) => Err(error),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_path_reaches_the_far_end_as_one_word() {
        let path = "/a b/'; touch x #\\$(id)`id`\n!\"";
        let script = OsString::from_vec([b"printf %s ", &quoted(path.as_bytes())[..]].concat());
        let output = std::process::Command::new("sh").arg("-c").arg(script).output().unwrap();
        assert_eq!(output.stdout, path.as_bytes());
    }
}
