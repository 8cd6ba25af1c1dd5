//! TLS to a daemon. The password is sent only after the server has proved that it has a key that is
//! trusted: by `--fingerprint`, by `--ca`, or by having been seen first.

use std::sync::Arc;
use std::time::Duration;

use hbackup_os::Context;
use hbackup_proto::show::{self, Text};
use hbackup_proto::typed;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, RootCertStore, crypto};
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;

use super::verifier::{key_of, verifier};
use super::{Connector, pins};
use crate::remote::Endpoint;
use crate::{Error, Result};

const CONNECT: Duration = Duration::from_secs(20);
/// The original's server never answers a TLS greeting, and that should show within seconds.
const HANDSHAKE: Duration = Duration::from_secs(8);

pub(crate) async fn connect_tcp(endpoint: &Endpoint, patience: Duration) -> Result<TcpStream> {
    let connected =
        timeout(CONNECT.min(patience), TcpStream::connect((&*endpoint.host, endpoint.port))).await;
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
) -> Result<TlsStream<TcpStream>> {
    let options = &connector.options;
    let config = configure(options.ca.as_deref())?;
    let name =
        endpoint.host.split('%').next().and_then(|host| ServerName::try_from(host.to_owned()).ok());
    let name = name.ok_or_else(|| Error::Usage(format!("{} is not a host name", endpoint.host)))?;
    let stream = connect_tcp(endpoint, options.timeout).await?;
    let no_tls = |why: &str| {
        let hint = "if it is the original hbackup_server, add --legacy, which sends the password in clear text";
        Error::Unreachable(format!(
            "{endpoint} does not speak hbackup's TLS protocol ({why}); {hint}"
        ))
    };
    let handshake =
        timeout(HANDSHAKE.min(options.timeout), TlsConnector::from(config).connect(name, stream))
            .await;
    let stream = handshake.map_err(|_| no_tls("timed out"))?.map_err(|error| {
        match error.get_ref().and_then(|inner| inner.downcast_ref()) {
            Some(rustls::Error::InvalidCertificate(_)) => {
                Error::Failed(format!("{endpoint} is not trusted: {error}"))
            }
            Some(_) => no_tls(&show::cause(&error)),
            None => Error::Dropped(no_tls(&show::cause(&error)).to_string()),
        }
    })?;
    let leaf = stream.get_ref().1.peer_certificates().and_then(|chain| chain.first());
    let key = leaf.and_then(|leaf| key_of(leaf).ok()).ok_or_else(|| no_tls("no certificate"))?;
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
    // `connect` judges the key once the handshake has proved it.
    let any_key = verifier(&provider, |_| Ok(()));
    let builder = ClientConfig::builder_with_provider(provider.into())
        .with_protocol_versions(&[&rustls::version::TLS13]);
    let builder = builder.expect("the provider has TLS 1.3");
    let Some(ca) = ca else {
        return Ok(builder
            .dangerous()
            .with_custom_certificate_verifier(any_key)
            .with_no_client_auth()
            .into());
    };
    Ok(builder.with_root_certificates(authorities(ca)?).with_no_client_auth().into())
}

/// The certificates in the PEM file `ca`.
pub(crate) fn authorities(ca: &std::path::Path) -> Result<RootCertStore> {
    let pem = typed::read(ca)
        .doing("read", Text::path(ca))
        .map_err(|error| Error::Usage(error.to_string()))?;
    let mut roots = RootCertStore::empty();
    if roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten()).0 == 0 {
        return Err(Error::Usage(format!("{} holds no PEM certificate", Text::path(ca))));
    }
    Ok(roots)
}
