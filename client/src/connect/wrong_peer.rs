//! Says what is at a daemon's address when the handshake or the login gets no proper answer.
//!
//! `--legacy` sends the password in clear text, so it is never the advice for a peer that could be a
//! stalled daemon of ours, or someone who poses as one.

use std::io;
use std::time::Duration;

use hbackup_proto_core::{show, wire};
use hbackup_trust::{pins, tls_error};

use super::ConnectOptions;
use super::overheard::Speaker;
use crate::Error;
use crate::remote::Endpoint;

const RIGHT_PORT: &str = "give the port that hbackup-server has as -p";
const STALLED: &str = "check that the daemon is not stopped or overloaded, and see its log";

/// For a TLS handshake that has not ended in `waited`. The original's server never answers one.
pub(super) fn stalled(
    endpoint: &Endpoint,
    options: &ConnectOptions,
    waited: Duration,
    speaker: Speaker,
) -> Error {
    let cause = format!(
        "{endpoint} took the connection but did not answer (timed out after {})",
        show::duration(waited)
    );
    let is_pinned = !matches!(pins::read(endpoint), Ok(None));
    let is_known = is_pinned || options.ca.is_some() || !options.fingerprint.is_empty();
    let otherwise = if is_known || speaker != Speaker::Silent {
        ""
    } else if options.is_original_command_line {
        "\nthe original hbackup_server is silent too; only if you know that it runs there, and no \
         hbackup-server, use --legacy, which sends the password in clear text"
    } else {
        "\nthe original hbackup_server is silent too; if that runs there, replace it with hbackup-server"
    };
    Error::Unreachable(format!("{cause}; {STALLED}{otherwise}"))
}

/// For a TLS handshake that ended in `error`.
pub(super) fn failed_handshake(endpoint: &Endpoint, error: &io::Error, speaker: Speaker) -> Error {
    match (speaker, tls_error::within(error)) {
        (Speaker::Http, _) => Error::Unreachable(format!(
            "{endpoint} is an HTTP port, as for web pages or metrics, and takes no backups; {RIGHT_PORT}"
        )),
        (Speaker::Ssh, _) => Error::Unreachable(format!(
            "{endpoint} is an SSH server; write ssh://{endpoint}/path/of/store, or {RIGHT_PORT}"
        )),
        (Speaker::Text(line), _) => Error::Unreachable(format!(
            "{endpoint} is another kind of server: it answered \"{line}\"; {RIGHT_PORT}"
        )),
        (_, Some(error @ rustls::Error::InvalidCertificate(_))) => Error::Failed(format!(
            "{endpoint} is not trusted, so the password was not sent: {}",
            tls_error::explain(error)
        )),
        (_, Some(error)) => Error::Unreachable(format!(
            "TLS with {endpoint} failed: {}",
            tls_error::explain(error)
        )),
        (_, None) => Error::Dropped(format!(
            "{endpoint} closed the connection during the TLS handshake; the daemon may be stopping \
             or overloaded, or that is not its port"
        )),
    }
}

/// For a login, inside TLS, that ended in `error`.
pub(super) fn failed_login(endpoint: &Endpoint, error: Error, speaker: Speaker) -> Error {
    let Error::Wire(cause) = &error else {
        return error;
    };
    match (speaker, cause) {
        (Speaker::Http, _) => Error::Failed(format!(
            "{endpoint} is an HTTPS port, as for web pages, and takes no backups; {RIGHT_PORT}"
        )),
        (Speaker::Text(line), _) => Error::Failed(format!(
            "{endpoint} is another kind of server: it answered \"{line}\"; {RIGHT_PORT}"
        )),
        (_, wire::Error::Malformed(_)) => Error::Failed(format!(
            "{endpoint} speaks TLS, but not hbackup's protocol ({cause}); {RIGHT_PORT}"
        )),
        (_, wire::Error::Silent(_)) => Error::Dropped(format!(
            "{endpoint} did not answer the login ({cause}); {STALLED}"
        )),
        _ => Error::Dropped(format!("{endpoint} did not answer the login: {cause}")),
    }
}
