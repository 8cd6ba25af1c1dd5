//! The daemon's TLS identity: the operator's certificate, or a key that it makes at its first start.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hbackup_os::{Context, absent, process};
use hbackup_proto::show::Text;
use hbackup_proto::wire::Fingerprint;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ParsedCertificate;

use crate::Error;
use crate::config::Tls;

/// The key and its certificate, in one file so that they cannot get out of step.
const FILE: &str = "server.pem";

pub(super) fn load(
    own: Option<&Tls>,
    state_dir: &Path,
) -> Result<(Arc<ServerConfig>, Fingerprint), Error> {
    let read = |path: &Path| {
        hbackup_proto::typed::read(path)
            .doing("read", Text::path(path))
            .map_err(|error| Error::Usage(error.to_string()))
    };
    let made = state_dir.join(FILE);
    let (certificate, key, shown) = match own {
        Some(tls) => (read(&tls.certificate)?, read(&tls.key)?, Text::path(&tls.certificate)),
        None => {
            let pem = own_key(state_dir).doing("keep the TLS key in", Text::path(&made));
            let pem = pem.map_err(|error| {
                Error::Usage(format!("{error}; choose a place with --state-dir"))
            })?;
            (pem.clone(), pem, Text::path(&made))
        }
    };
    configure(&certificate, &key)
        .map_err(|why| Error::Usage(format!("cannot use {shown} and its key: {why}")))
}

fn own_key(state_dir: &Path) -> io::Result<Vec<u8>> {
    let dir = process::open_private(state_dir)?;
    if absent(std::fs::metadata(state_dir.join(FILE)))?.is_none() {
        let names = vec![process::host().as_str().to_owned(), "localhost".to_owned()];
        let made = rcgen::generate_simple_self_signed(names)
            .or_else(|_| rcgen::generate_simple_self_signed([]));
        let made = made.map_err(io::Error::other)?;
        let pem = made.signing_key.serialize_pem() + &made.cert.pem();
        dir.write_durably_once(FILE.as_bytes(), pem.as_bytes(), 0o600)?;
    }
    std::fs::read(state_dir.join(FILE))
}

fn configure(
    certificate: &[u8],
    key: &[u8],
) -> Result<(Arc<ServerConfig>, Fingerprint), Box<dyn std::error::Error>> {
    let chain: Vec<_> = CertificateDer::pem_slice_iter(certificate).collect::<Result<_, _>>()?;
    let leaf = ParsedCertificate::try_from(chain.first().ok_or("it holds no PEM certificate")?)?;
    let fingerprint = Fingerprint::of_key(&leaf.subject_public_key_info());
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let mut config = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_no_client_auth()
        .with_single_cert(chain, PrivateKeyDer::from_pem_slice(key)?)?;
    config.send_tls13_tickets = 0;
    Ok((config.into(), fingerprint))
}
