//! Says what is at a daemon's address when the handshake or the login gets no proper answer.
//!
//! `--legacy` sends the password in clear text, so it is never the advice for a peer that could be
//! a stalled daemon of ours, or someone who poses as one.

use std::io;
use std::time::Duration;

use hbackup_proto_core::wire;
use hbackup_trust::pins::{self, PinnedKey};
use hbackup_trust::tls_error;

use super::options::ConnectOptions;
use super::overheard::PeerKind;
use crate::error::{ConnectError, DroppedError, OriginalServerHint, UnreachableError};
use crate::remote::Endpoint;

/// The error for a TLS handshake that has not ended in the time `waited`.
pub(super) fn stalled_handshake(
    endpoint: &Endpoint,
    options: &ConnectOptions,
    waited: Duration,
    peer: PeerKind,
) -> ConnectError {
    let may_be_pinned = !matches!(pins::read(endpoint), Ok(PinnedKey::Missing));
    let has_known_key = may_be_pinned || options.ca.is_some() || !options.fingerprint.is_empty();
    // The original's server has no key, and never answers a handshake.
    let hint = if has_known_key || peer != PeerKind::Silent {
        OriginalServerHint::None
    } else if options.is_original_command_line {
        OriginalServerHint::UseLegacy
    } else {
        OriginalServerHint::ReplaceIt
    };
    ConnectError::Unreachable(UnreachableError::Stalled {
        endpoint: endpoint.clone(),
        waited,
        hint,
    })
}

/// The error for a TLS handshake that has ended in `error`.
pub(super) fn failed_handshake(
    endpoint: &Endpoint,
    error: &io::Error,
    peer: PeerKind,
) -> ConnectError {
    let endpoint = endpoint.clone();
    match peer {
        PeerKind::Http => return UnreachableError::HttpPort(endpoint).into(),
        PeerKind::Ssh => return UnreachableError::SshPort(endpoint).into(),
        PeerKind::Text(line) => return UnreachableError::OtherServer { endpoint, line }.into(),
        PeerKind::Silent | PeerKind::Binary => {}
    }
    let Some(cause) = tls_error::within(error) else {
        return DroppedError::InHandshake(endpoint).into();
    };
    let explanation = tls_error::explain(cause);
    match cause {
        rustls::Error::InvalidCertificate(_) => ConnectError::UntrustedCertificate {
            endpoint,
            explanation,
        },
        _ => ConnectError::Unreachable(UnreachableError::Tls {
            endpoint,
            explanation,
        }),
    }
}

/// The error for a login, inside TLS, that has ended in `cause`.
pub(super) fn failed_login(
    endpoint: &Endpoint,
    cause: wire::Error,
    peer: PeerKind,
) -> ConnectError {
    let endpoint = endpoint.clone();
    match peer {
        PeerKind::Http => ConnectError::HttpsPort(endpoint),
        PeerKind::Text(line) => ConnectError::OtherTlsServer { endpoint, line },
        PeerKind::Silent | PeerKind::Ssh | PeerKind::Binary => match cause {
            wire::Error::Malformed(_) => ConnectError::OtherProtocol { endpoint, cause },
            wire::Error::Silent(_) => DroppedError::SilentInLogin { endpoint, cause }.into(),
            _ => DroppedError::InLogin { endpoint, cause }.into(),
        },
    }
}
