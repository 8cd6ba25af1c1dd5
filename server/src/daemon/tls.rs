//! The daemon's TLS identity: the operator's certificate, or a key that it makes at its first
//! start. Clients pin the key's fingerprint, so a key that has been made is never replaced.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Context, if_exists, process};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::user_text;
use hbackup_proto_core::wire::Fingerprint;
use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use crate::config::TlsSettings;
use crate::service::Ticket;

/// The key that the daemon makes, and its certificate. They are in one file of the state
/// directory, so that they cannot get out of step.
const OWN_KEY_FILE: &str = "server.pem";

#[derive(Debug, thiserror::Error)]
pub(super) enum TlsError {
    #[error(transparent)]
    Unreadable(hbackup_os_core::Error),
    #[error("{0}; choose a place with --state-dir")]
    NoPlaceForKey(hbackup_os_core::Error),
    #[error("cannot use {} and its key: {why}", Text::path(certificate))]
    Unusable {
        certificate: PathBuf,
        why: UnusableIdentity,
    },
}

impl From<TlsError> for crate::Error {
    fn from(error: TlsError) -> crate::Error {
        crate::Error::Usage(error.to_string())
    }
}

/// Why a certificate and a key cannot serve.
#[derive(Debug, thiserror::Error)]
pub(super) enum UnusableIdentity {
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

/// What the daemon needs to shake hands. The backup port and `--https` use the same one.
#[derive(Clone)]
pub(super) struct TlsIdentity {
    acceptor: TlsAcceptor,
    pub(super) fingerprint: Fingerprint,
}

impl TlsIdentity {
    /// Loads the files of the `[tls]` section, or without one the daemon's own key.
    pub(super) fn load(
        section: Option<&TlsSettings>,
        state_dir: &Path,
    ) -> Result<TlsIdentity, TlsError> {
        match section {
            Some(section) => TlsIdentity::of_operator(section),
            None => TlsIdentity::own(state_dir),
        }
    }

    /// Returns `None` if the handshake fails, or takes longer than the ticket allows.
    pub(super) async fn shake_hands(
        &self,
        stream: TcpStream,
        ticket: &Ticket,
    ) -> Option<TlsStream<TcpStream>> {
        match ticket.before_login(self.acceptor.accept(stream)).await? {
            Ok(stream) => Some(stream),
            Err(error) => {
                tracing::debug!("the TLS handshake failed: {error}");
                None
            }
        }
    }

    fn of_operator(section: &TlsSettings) -> Result<TlsIdentity, TlsError> {
        let certificate = read_file(&section.certificate)?;
        let key = read_file(&section.key)?;
        TlsIdentity::from_pem(&certificate, &key).map_err(|why| TlsError::Unusable {
            certificate: section.certificate.clone(),
            why,
        })
    }

    /// The key in the state directory, which is made if it is not there.
    fn own(state_dir: &Path) -> Result<TlsIdentity, TlsError> {
        let path = state_dir.join(OWN_KEY_FILE);
        let pem = read_or_make_own_key(state_dir)
            .doing("keep the TLS key in", Text::path(&path))
            .map_err(TlsError::NoPlaceForKey)?;
        TlsIdentity::from_pem(&pem, &pem).map_err(|why| TlsError::Unusable {
            certificate: path,
            why,
        })
    }

    /// `certificate` holds the server's own and then its issuers'. It may be the same text as
    /// `key`.
    fn from_pem(certificate: &[u8], key: &[u8]) -> Result<TlsIdentity, UnusableIdentity> {
        // The key comes first, since an encrypted one in the same file can spoil the reading of the
        // rest.
        let key = parse_key(key)?;
        let chain: Vec<_> = CertificateDer::pem_slice_iter(certificate)
            .collect::<Result<_, _>>()
            .map_err(|_| UnusableIdentity::DamagedCertificate)?;
        let own_certificate = chain.first().ok_or(UnusableIdentity::NoCertificate)?;
        let fingerprint = fingerprint_of(own_certificate)?;

        let provider = rustls::crypto::aws_lc_rs::default_provider().into();
        let mut config = ServerConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .expect("the provider has TLS 1.3")
            .with_no_client_auth()
            .with_single_cert(chain, key)
            .map_err(|error| match error {
                rustls::Error::InconsistentKeys(_) => UnusableIdentity::WrongKey,
                _ => UnusableIdentity::UnsupportedKey,
            })?;
        config.send_tls13_tickets = 0;
        Ok(TlsIdentity {
            acceptor: TlsAcceptor::from(Arc::new(config)),
            fingerprint,
        })
    }
}

fn read_file(path: &Path) -> Result<Vec<u8>, TlsError> {
    user_text::read(path)
        .doing("read", Text::path(path))
        .map_err(TlsError::Unreadable)
}

/// A new key too is read back from its file, since another daemon that starts at the same moment
/// may have written its own first.
fn read_or_make_own_key(state_dir: &Path) -> io::Result<Vec<u8>> {
    let dir = process::open_private(state_dir)?;
    let path = state_dir.join(OWN_KEY_FILE);
    if if_exists(std::fs::metadata(&path))?.is_none() {
        let pem = make_self_signed().map_err(io::Error::other)?;
        dir.write_durably_once(OWN_KEY_FILE.as_bytes(), pem.as_bytes(), 0o600)?;
    }
    std::fs::read(path)
}

/// A new key and its certificate, as PEM. The certificate names this machine, unless that has a
/// name which no certificate can hold.
fn make_self_signed() -> Result<String, rcgen::Error> {
    let names = vec![process::host().as_str().to_owned(), "localhost".to_owned()];
    let made = rcgen::generate_simple_self_signed(names)
        .or_else(|_| rcgen::generate_simple_self_signed([]))?;
    Ok(made.signing_key.serialize_pem() + &made.cert.pem())
}

fn parse_key(pem: &[u8]) -> Result<PrivateKeyDer<'static>, UnusableIdentity> {
    // PKCS #8 has the word in its label, and OpenSSL's older form in a header.
    let is_encrypted = String::from_utf8_lossy(pem).contains("ENCRYPTED");
    match PrivateKeyDer::from_pem_slice(pem) {
        Ok(key) => Ok(key),
        Err(_) if is_encrypted => Err(UnusableIdentity::EncryptedKey),
        Err(pem::Error::NoItemsFound) => Err(UnusableIdentity::NoKey),
        Err(_) => Err(UnusableIdentity::UnsupportedKey),
    }
}

/// The certificate is parsed as a client would parse it, so one that clients refuse fails here.
fn fingerprint_of(certificate: &CertificateDer<'_>) -> Result<Fingerprint, UnusableIdentity> {
    let error = match ParsedCertificate::try_from(certificate) {
        Ok(parsed) => return Ok(Fingerprint::of_key(&parsed.subject_public_key_info())),
        Err(error) => error,
    };
    let rustls::Error::InvalidCertificate(CertificateError::Other(cause)) = error else {
        return Err(UnusableIdentity::DamagedCertificate);
    };
    Err(match cause.0.downcast_ref() {
        Some(webpki::Error::UnsupportedCertVersion) => UnusableIdentity::Version1,
        Some(webpki::Error::UnsupportedCriticalExtension) => UnusableIdentity::UnknownExtension,
        _ => UnusableIdentity::DamagedCertificate,
    })
}
