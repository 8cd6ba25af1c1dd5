//! TLS to a daemon. The password is sent only after the server has proved that it has a key that is
//! trusted: by `--fingerprint`, by `--ca`, or by having been seen first.

use std::sync::Arc;
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_trust::authorities::Authorities;
use hbackup_trust::pins;
use hbackup_trust::verifier::{key_of, verifier};
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, crypto};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::overheard::Overheard;
use super::{Connector, wrong_peer};
use crate::remote::Endpoint;
use crate::{Error, Result};

const CONNECT: Duration = Duration::from_secs(20);
/// The original's server never answers a TLS greeting, and that should show within seconds.
const HANDSHAKE: Duration = Duration::from_secs(8);

pub(crate) async fn connect_tcp(endpoint: &Endpoint, patience: Duration) -> Result<TcpStream> {
    let connected = timeout(
        CONNECT.min(patience),
        TcpStream::connect((&*endpoint.host, endpoint.port)),
    )
    .await;
    let connected = connected.unwrap_or_else(|_| Err(std::io::ErrorKind::TimedOut.into()));
    let stream = connected.and_then(|stream| stream.set_nodelay(true).map(|()| stream));
    let hint = "check the host, the port, and that hbackup-server is running";
    stream
        .doing("connect to", endpoint)
        .map_err(|error| Error::Unreachable(format!("{error}; {hint}")))
}

pub(super) async fn connect(
    connector: &Connector,
    endpoint: &Endpoint,
) -> Result<TlsStream<Overheard<TcpStream>>> {
    let options = &connector.options;
    let config = configure(options.ca.as_deref())?;
    let name = endpoint
        .host
        .split('%')
        .next()
        .and_then(|host| ServerName::try_from(host.to_owned()).ok());
    let name = name.ok_or_else(|| Error::Usage(format!("{} is not a host name", endpoint.host)))?;
    let (stream, first_bytes) = Overheard::new(connect_tcp(endpoint, options.timeout).await?);
    let patience = HANDSHAKE.min(options.timeout);
    let stream = match timeout(patience, TlsConnector::from(config).connect(name, stream)).await {
        Ok(Ok(stream)) => stream,
        Ok(Err(error)) => {
            return Err(wrong_peer::failed_handshake(
                endpoint,
                &error,
                first_bytes.speaker(),
            ));
        }
        Err(_) => {
            return Err(wrong_peer::stalled(
                endpoint,
                options,
                patience,
                first_bytes.speaker(),
            ));
        }
    };
    let leaf = stream
        .get_ref()
        .1
        .peer_certificates()
        .and_then(|chain| chain.first());
    let Some(key) = leaf.and_then(|leaf| key_of(leaf).ok()) else {
        return Err(Error::Failed(format!(
            "{endpoint} showed no certificate; check the port"
        )));
    };
    if options.ca.is_none() && options.fingerprint.is_empty() {
        pins::check(endpoint, key, connector.quiet)?;
    } else if options.ca.is_none() && !options.fingerprint.contains(&key) {
        return Err(Error::Failed(format!(
            "{endpoint} has the key {key}, which is not the one that --fingerprint names"
        )));
    }
    Ok(stream)
}

fn configure(ca: Option<&std::path::Path>) -> Result<Arc<ClientConfig>> {
    let mut provider = crypto::aws_lc_rs::default_provider();
    // As strong as TLS needs, and the fastest where the processor has AES.
    provider
        .cipher_suites
        .sort_by_key(|suite| suite.suite() != rustls::CipherSuite::TLS13_AES_128_GCM_SHA256);
    let verifier = match ca {
        Some(ca) => {
            let authorities = Authorities::in_file(ca, &provider)?;
            verifier(&provider, move |claim| authorities.judge(&claim))
        }
        // `connect` judges the key once the handshake has proved it.
        None => verifier(&provider, |_| Ok(())),
    };
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&rustls::version::TLS13]);
    let builder = builder.expect("the provider has TLS 1.3").dangerous();
    Ok(builder
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth()
        .into())
}
