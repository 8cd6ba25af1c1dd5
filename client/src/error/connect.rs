//! Why a store cannot be reached.
//!
//! What matters most is whether another try can help. It can after [`UnreachableError`] and after
//! [`DroppedError`], and after none of the others.

use std::time::Duration;

use hbackup_proto_core::wire::{self, Advice, Fingerprint};
use hbackup_proto_core::{Status, show};
use hbackup_trust::Endpoint;

const RIGHT_PORT: &str = "give the port that hbackup-server has as -p";
const CHECK_DAEMON: &str = "check that the daemon is not stopped or overloaded, and see its log";
const NEEDS_SHELL: &str = "the account needs a shell that runs commands, even for a forced \
                           command; if it has nologin or false, change that there with chsh";

#[derive(Debug, thiserror::Error)]
pub(crate) enum ConnectError {
    #[error(transparent)]
    Unreachable(#[from] UnreachableError),
    #[error(transparent)]
    Dropped(#[from] DroppedError),
    #[error(transparent)]
    Ssh(#[from] SshError),
    /// It is boxed, as it would otherwise make every `Result` of the client larger.
    #[error(transparent)]
    Trust(Box<hbackup_trust::Error>),
    #[error("{remote} needs a password; give {option} or set {variable}")]
    NoPassword {
        remote: String,
        option: &'static str,
        variable: &'static str,
    },
    #[error("{0} is not a host name")]
    InvalidHostName(String),
    #[error("--ssh-command is empty, or has an unclosed quote")]
    InvalidSshCommand,
    #[error("{0} showed no certificate; check the port")]
    NoCertificate(Endpoint),
    #[error("{endpoint} is not trusted, so the password was not sent: {explanation}")]
    UntrustedCertificate {
        endpoint: Endpoint,
        explanation: String,
    },
    #[error("{endpoint} has the key {key}, which is not the one that --fingerprint names")]
    OtherKey {
        endpoint: Endpoint,
        key: Fingerprint,
    },
    #[error("{0} is an HTTPS port, as for web pages, and takes no backups; {RIGHT_PORT}")]
    HttpsPort(Endpoint),
    #[error("{endpoint} is another kind of server: it answered \"{line}\"; {RIGHT_PORT}")]
    OtherTlsServer { endpoint: Endpoint, line: String },
    #[error("{endpoint} speaks TLS, but not hbackup's protocol ({cause}); {RIGHT_PORT}")]
    OtherProtocol {
        endpoint: Endpoint,
        cause: wire::Error,
    },
}

/// No server of ours has answered there, so another try or another daemon may do better.
#[derive(Debug, thiserror::Error)]
pub(crate) enum UnreachableError {
    #[error("{0}; check the host, the port, and that hbackup-server is running")]
    NoConnection(hbackup_os_core::Error),
    #[error(
        "{endpoint} took the connection but did not answer (timed out after {}); \
         {CHECK_DAEMON}{}",
        show::duration(*.waited),
        .hint.text()
    )]
    Stalled {
        endpoint: Endpoint,
        waited: Duration,
        hint: OriginalServerHint,
    },
    #[error("{0} is an HTTP port, as for web pages or metrics, and takes no backups; {RIGHT_PORT}")]
    HttpPort(Endpoint),
    #[error("{0} is an SSH server; write ssh://{0}/path/of/store, or {RIGHT_PORT}")]
    SshPort(Endpoint),
    #[error("{endpoint} is another kind of server: it answered \"{line}\"; {RIGHT_PORT}")]
    OtherServer { endpoint: Endpoint, line: String },
    #[error("TLS with {endpoint} failed: {explanation}")]
    Tls {
        endpoint: Endpoint,
        explanation: String,
    },
    #[error("{program} could not log in to {remote}")]
    SshLogin { program: String, remote: String },
    #[error(
        "{remote} did not answer ({cause}); check that {program} logs in there without a question"
    )]
    SshUnanswered {
        program: String,
        remote: String,
        cause: wire::Error,
    },
    /// Every daemon of a REMOTE is unreachable. It holds the message for each.
    #[error("{}", .0.join("\n"))]
    AllDaemons(Vec<String>),
}

/// A daemon has answered, but the connection has ended before the login did.
#[derive(Debug, thiserror::Error)]
pub(crate) enum DroppedError {
    #[error(
        "{0} closed the connection during the TLS handshake; the daemon may be stopping or \
         overloaded, or that is not its port"
    )]
    InHandshake(Endpoint),
    #[error("{endpoint} did not answer the login ({cause}); {CHECK_DAEMON}")]
    SilentInLogin {
        endpoint: Endpoint,
        cause: wire::Error,
    },
    #[error("{endpoint} did not answer the login: {cause}")]
    InLogin {
        endpoint: Endpoint,
        cause: wire::Error,
    },
    /// Some daemons of a REMOTE have dropped the connection, and any others are unreachable. It
    /// holds the message for each.
    #[error("{}", .0.join("\n"))]
    SomeDaemons(Vec<String>),
}

/// `ssh` has run, but `hbackup-server stdio` has not answered at the far end.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SshError {
    #[error(
        "hbackup-server was not found at {remote}; install it there, on the PATH of a login \
         without a terminal"
    )]
    ServerNotFound { remote: String },
    #[error(
        "hbackup-server cannot be run at {remote}; check its mode, and that it was built for \
         that machine"
    )]
    ServerNotRunnable { remote: String },
    #[error("{remote} said \"{line}\" and did not run hbackup-server; {NEEDS_SHELL}")]
    ShellRefused { remote: String, line: String },
    #[error("the command at {remote} exited with 1 before it answered; {NEEDS_SHELL}")]
    ShellRefusedSilently { remote: String },
    #[error(
        "{remote} sent \"{line}\" instead of hbackup's protocol; a login script there (such as \
         .bashrc) must print nothing when there is no terminal, and a forced command must be \
         hbackup-server stdio"
    )]
    StrayText { remote: String, line: String },
    #[error("the command at {remote} exited with {code} before it answered")]
    Exited { remote: String, code: i32 },
    #[error("{remote}: {cause}; check that hbackup-server stdio is what runs there")]
    OtherProtocol { remote: String, cause: wire::Error },
}

/// What to say of a silent peer that may be the original's server, which never answers TLS.
#[derive(Clone, Copy, Debug)]
pub(crate) enum OriginalServerHint {
    /// The peer is not that server.
    None,
    UseLegacy,
    ReplaceIt,
}

impl OriginalServerHint {
    fn text(self) -> &'static str {
        match self {
            OriginalServerHint::None => "",
            OriginalServerHint::UseLegacy => {
                "\nthe original hbackup_server is silent too; only if you know that it runs there, \
                 and no hbackup-server, use --legacy, which sends the password in clear text"
            }
            OriginalServerHint::ReplaceIt => {
                "\nthe original hbackup_server is silent too; if that runs there, replace it with \
                 hbackup-server"
            }
        }
    }
}

impl ConnectError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            ConnectError::Trust(error) => error.status(),
            ConnectError::NoPassword { .. }
            | ConnectError::InvalidHostName(_)
            | ConnectError::InvalidSshCommand => Status::Usage,
            _ => Status::Failed,
        }
    }

    /// What the client can do about it by itself.
    pub(crate) fn advice(&self) -> Advice {
        match self {
            ConnectError::Unreachable(_) | ConnectError::Dropped(_) => Advice::Reconnect,
            _ => Advice::GiveUp,
        }
    }
}

impl From<hbackup_trust::Error> for super::Error {
    fn from(error: hbackup_trust::Error) -> super::Error {
        ConnectError::Trust(Box::new(error)).into()
    }
}
