//! The part of a TLS handshake that makes a server prove that it has the key of its certificate.
//! Whether that certificate will do is for the caller to decide.

use std::fmt;
use std::sync::Arc;

use hbackup_proto_core::wire::Fingerprint;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{self, CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{DigitallySignedStruct, Error, SignatureScheme};

/// What a server has shown in a handshake, and what that must be valid for.
pub struct ServerClaim<'a> {
    /// The server's own certificate.
    pub(crate) leaf: &'a CertificateDer<'a>,
    /// The certificates that are meant to lead from `leaf` to an authority.
    pub(crate) intermediates: &'a [CertificateDer<'a>],
    /// The host that the client has asked for.
    pub(crate) name: &'a ServerName<'a>,
    pub(crate) now: UnixTime,
}

impl ServerClaim<'_> {
    /// The fingerprint of the key that the server claims to have.
    pub fn key(&self) -> Result<Fingerprint, Error> {
        key_of(self.leaf)
    }
}

/// The fingerprint of a certificate's key. It outlasts a renewal that keeps the key.
pub fn key_of(certificate: &CertificateDer<'_>) -> Result<Fingerprint, Error> {
    let parsed = ParsedCertificate::try_from(certificate)?;
    Ok(Fingerprint::of_key(&parsed.subject_public_key_info()))
}

/// A verifier that lets a handshake succeed only if `accept` takes the server's claim, and the
/// server then signs with the key that it has claimed.
pub fn verifier(
    provider: &CryptoProvider,
    accept: impl Fn(&ServerClaim<'_>) -> Result<(), Error> + Send + Sync + 'static,
) -> Arc<dyn ServerCertVerifier> {
    Arc::new(ClaimVerifier {
        algorithms: provider.signature_verification_algorithms,
        accept,
    })
}

struct ClaimVerifier<F> {
    algorithms: WebPkiSupportedAlgorithms,
    accept: F,
}

impl<F> fmt::Debug for ClaimVerifier<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("ClaimVerifier")
    }
}

impl<F> ServerCertVerifier for ClaimVerifier<F>
where
    F: Fn(&ServerClaim<'_>) -> Result<(), Error> + Send + Sync,
{
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let claim = ServerClaim {
            leaf,
            intermediates,
            name,
            now,
        };
        (self.accept)(&claim)?;
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
