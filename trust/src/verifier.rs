//! The part of a TLS handshake that makes a server prove that it has the key of its certificate.
//! Whether that certificate will do is the caller's to judge.

use std::fmt;
use std::sync::Arc;

use hbackup_proto_core::wire::Fingerprint;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, SignatureScheme};

pub type Verdict<T> = Result<T, rustls::Error>;

/// What a server has shown.
pub struct Claim<'a> {
    pub(super) leaf: &'a CertificateDer<'a>,
    pub(super) chain: &'a [CertificateDer<'a>],
    pub(super) name: &'a ServerName<'a>,
    pub(super) now: UnixTime,
}

pub fn key_of(certificate: &CertificateDer<'_>) -> Verdict<Fingerprint> {
    Ok(Fingerprint::of_key(
        &ParsedCertificate::try_from(certificate)?.subject_public_key_info(),
    ))
}

impl Claim<'_> {
    pub fn key(&self) -> Verdict<Fingerprint> {
        key_of(self.leaf)
    }
}

pub fn verifier(
    provider: &CryptoProvider,
    judge: impl Fn(Claim<'_>) -> Verdict<()> + Send + Sync + 'static,
) -> Arc<dyn ServerCertVerifier> {
    Arc::new(Verifier {
        algorithms: provider.signature_verification_algorithms,
        judge,
    })
}

struct Verifier<J> {
    algorithms: WebPkiSupportedAlgorithms,
    judge: J,
}

impl<J> fmt::Debug for Verifier<J> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Verifier")
    }
}

impl<J: Fn(Claim<'_>) -> Verdict<()> + Send + Sync> ServerCertVerifier for Verifier<J> {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        (self.judge)(Claim {
            leaf,
            chain,
            name,
            now,
        })?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        crypto::verify_tls12_signature(message, cert, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        crypto::verify_tls13_signature(message, cert, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
