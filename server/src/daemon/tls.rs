//! The daemon's TLS identity: the operator's certificate, or a key that it makes at its first start.

use std::io;
use std::path::Path;
use std::sync::Arc;

use hbackup_os_core::{Context, if_exists, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Fingerprint;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ServerConfig};

use crate::Error;
use crate::config::TlsSettings;

/// The key and its certificate, in one file so that they cannot get out of step.
const FILE: &str = "server.pem";

pub(super) fn load(
    own: Option<&TlsSettings>,
    state_dir: &Path,
) -> Result<(Arc<ServerConfig>, Fingerprint), Error> {
    let read = |path: &Path| {
        hbackup_proto_core::user_text::read(path)
            .doing("read", Text::path(path))
            .map_err(|error| Error::Usage(error.to_string()))
    };
    let made = state_dir.join(FILE);
    let (certificate, key, shown) = match own {
        Some(tls) => (
            read(&tls.certificate)?,
            read(&tls.key)?,
            Text::path(&tls.certificate),
        ),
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
    if if_exists(std::fs::metadata(state_dir.join(FILE)))?.is_none() {
        let names = vec![process::host().as_str().to_owned(), "localhost".to_owned()];
        let made = rcgen::generate_simple_self_signed(names)
            .or_else(|_| rcgen::generate_simple_self_signed([]));
        let made = made.map_err(io::Error::other)?;
        let pem = made.signing_key.serialize_pem() + &made.cert.pem();
        dir.write_durably_once(FILE.as_bytes(), pem.as_bytes(), 0o600)?;
    }
    std::fs::read(state_dir.join(FILE))
}

/// Why a certificate and a key cannot serve.
#[derive(Debug, thiserror::Error)]
enum Unusable {
    #[error("it holds no PEM certificate; give the file with BEGIN CERTIFICATE in it")]
    NoCertificate,
    #[error("the certificate is damaged or cut short; copy it again, or make a new one")]
    DamagedCertificate,
    #[error(
        "the certificate is of X.509 version 1, which clients refuse; make one of version 3, as \
         with: openssl req -x509 -key KEY -subj /CN=HOST -addext subjectAltName=DNS:HOST -days 3650"
    )]
    Version1,
    #[error(
        "the certificate has a critical extension that clients do not know; make one without it"
    )]
    UnknownExtension,
    #[error("the key's file holds no PEM private key; give the file with PRIVATE KEY in it")]
    NoKey,
    #[error("the key has a passphrase; remove that with: openssl pkey -in KEY -out NEW_KEY")]
    EncryptedKey,
    #[error(
        "the key is damaged, or of a kind that is not accepted; use RSA of at least 2048 bits, \
         ECDSA on P-256, P-384 or P-521, or Ed25519"
    )]
    UnsupportedKey,
    #[error(
        "the key is not that of the file's first certificate; give its own key, and put the \
         server's certificate before its issuers'"
    )]
    WrongKey,
}

fn read_chain(pem: &[u8]) -> Result<(Vec<CertificateDer<'static>>, Fingerprint), Unusable> {
    let chain: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(pem).collect();
    let chain = chain.map_err(|_| Unusable::DamagedCertificate)?;
    let leaf = chain.first().ok_or(Unusable::NoCertificate)?;
    let fingerprint = match ParsedCertificate::try_from(leaf) {
        Ok(leaf) => Fingerprint::of_key(&leaf.subject_public_key_info()),
        Err(rustls::Error::InvalidCertificate(CertificateError::Other(other))) => {
            return Err(match other.0.downcast_ref() {
                Some(webpki::Error::UnsupportedCertVersion) => Unusable::Version1,
                Some(webpki::Error::UnsupportedCriticalExtension) => Unusable::UnknownExtension,
                _ => Unusable::DamagedCertificate,
            });
        }
        Err(_) => return Err(Unusable::DamagedCertificate),
    };
    Ok((chain, fingerprint))
}

fn read_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, Unusable> {
    // PKCS #8 has the word in its label, and OpenSSL's older form in a header.
    let is_encrypted = String::from_utf8_lossy(pem).contains("ENCRYPTED");
    PrivateKeyDer::from_pem_slice(pem).map_err(|error| match error {
        _ if is_encrypted => Unusable::EncryptedKey,
        pem::Error::NoItemsFound => Unusable::NoKey,
        _ => Unusable::UnsupportedKey,
    })
}

fn configure(certificate: &[u8], key: &[u8]) -> Result<(Arc<ServerConfig>, Fingerprint), Unusable> {
    // The key comes first, since an encrypted one in the same file can spoil the reading of the rest.
    let key = read_key(key)?;
    let (chain, fingerprint) = read_chain(certificate)?;
    let provider = rustls::crypto::aws_lc_rs::default_provider().into();
    let builder = ServerConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("the provider has TLS 1.3")
        .with_no_client_auth();
    let mut config = builder
        .with_single_cert(chain, key)
        .map_err(|error| match error {
            rustls::Error::InconsistentKeys(_) => Unusable::WrongKey,
            _ => Unusable::UnsupportedKey,
        })?;
    config.send_tls13_tickets = 0;
    Ok((config.into(), fingerprint))
}
