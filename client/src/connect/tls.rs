//! TLS to a daemon. The password is sent only after the server has proved that it has a key that is
//! trusted: by `--fingerprint`, by `--ca`, or by having been seen first.

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_trust::authorities::Authorities;
use hbackup_trust::pins;
use hbackup_trust::verifier::{key_of, verifier};
use rustls::pki_types::ServerName;
use rustls::{CipherSuite, ClientConfig, crypto};
use tokio::net::TcpStream;
use tokio::time;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::overheard::Overheard;
use super::{Connector, wrong_peer};
use crate::Result;
use crate::error::{ConnectError, UnreachableError};
use crate::remote::Endpoint;

/// The longest wait for a TCP connection, even if `--timeout` is longer.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(20);
/// The same for a TLS handshake. The original's server never answers one, and that should show
/// within seconds.
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(8);

type DaemonStream = TlsStream<Overheard<TcpStream>>;

/// Returns a stream to a daemon whose key is trusted. Nothing has been sent on it yet.
pub(super) async fn connect(connector: &Connector, endpoint: &Endpoint) -> Result<DaemonStream> {
    let options = &connector.options;
    let tls = TlsConnector::from(configure(options.ca.as_deref())?);
    let name = server_name(endpoint)?;
    let tcp = Overheard::new(connect_tcp(endpoint, options.timeout).await?);
    let first_bytes = tcp.first_bytes();

    let timeout = HANDSHAKE_TIMEOUT.min(options.timeout);
    let Ok(handshake) = time::timeout(timeout, tls.connect(name, tcp)).await else {
        let peer = first_bytes.peer_kind();
        return Err(wrong_peer::stalled_handshake(endpoint, options, timeout, peer).into());
    };
    let stream = handshake
        .map_err(|error| wrong_peer::failed_handshake(endpoint, &error, first_bytes.peer_kind()))?;

    let Some(key) = proven_key(&stream) else {
        return Err(ConnectError::NoCertificate(endpoint.clone()).into());
    };
    check_key(connector, endpoint, key)?;
    Ok(stream)
}

/// Opens a TCP connection that sends each write at once.
pub(crate) async fn connect_tcp(endpoint: &Endpoint, timeout: Duration) -> Result<TcpStream> {
    let opened = open_socket(endpoint, CONNECT_TIMEOUT.min(timeout)).await;
    match opened.doing("connect to", endpoint) {
        Ok(stream) => Ok(stream),
        Err(error) => Err(ConnectError::from(UnreachableError::NoConnection(error)).into()),
    }
}

async fn open_socket(endpoint: &Endpoint, timeout: Duration) -> io::Result<TcpStream> {
    let connecting = TcpStream::connect((endpoint.host.as_str(), endpoint.port));
    let Ok(connected) = time::timeout(timeout, connecting).await else {
        return Err(io::ErrorKind::TimedOut.into());
    };
    let stream = connected?;
    stream.set_nodelay(true)?;
    Ok(stream)
}

/// The host as a certificate would name it, which is without the `%zone` of an IPv6 address.
fn server_name(endpoint: &Endpoint) -> Result<ServerName<'static>> {
    let host = endpoint.host.split('%').next().unwrap_or_default();
    match ServerName::try_from(host.to_owned()) {
        Ok(name) => Ok(name),
        Err(_) => Err(ConnectError::InvalidHostName(endpoint.host.clone()).into()),
    }
}

/// With a `ca` file, a handshake succeeds only for a certificate that the file vouches for. Without
/// one it succeeds for any, and `check_key` decides.
fn configure(ca: Option<&Path>) -> Result<Arc<ClientConfig>> {
    let mut provider = crypto::aws_lc_rs::default_provider();
    // This suite goes first. It is as strong as TLS needs, and the fastest on a processor with AES.
    provider
        .cipher_suites
        .sort_by_key(|suite| suite.suite() != CipherSuite::TLS13_AES_128_GCM_SHA256);
    let verifier = match ca {
        Some(file) => {
            let authorities = Authorities::in_file(file, &provider)?;
            verifier(&provider, move |claim| authorities.verify(claim))
        }
        None => verifier(&provider, |_claim| Ok(())),
    };
    let config = ClientConfig::builder_with_provider(Arc::new(provider))
        .with_protocol_versions(&[&rustls::version::TLS13])
        .expect("the provider has TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth();
    Ok(Arc::new(config))
}

/// The key with which the server has signed the handshake.
fn proven_key(stream: &DaemonStream) -> Option<Fingerprint> {
    let (_tcp, tls) = stream.get_ref();
    let leaf = tls.peer_certificates()?.first()?;
    key_of(leaf).ok()
}

/// Fails unless `key` is trusted. That is decided after the handshake, so that no key is pinned
/// which the server has only claimed to have.
fn check_key(connector: &Connector, endpoint: &Endpoint, key: Fingerprint) -> Result<()> {
    let options = &connector.options;
    if options.ca.is_some() {
        // The handshake has checked the certificate.
        return Ok(());
    }
    if options.fingerprint.is_empty() {
        return Ok(pins::check(endpoint, key, connector.quiet)?);
    }
    if !options.fingerprint.contains(&key) {
        let endpoint = endpoint.clone();
        return Err(ConnectError::OtherKey { endpoint, key }.into());
    }
    Ok(())
}
