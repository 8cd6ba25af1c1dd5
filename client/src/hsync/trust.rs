//! Which https servers are believed. The verdict is part of the handshake, so no other server sees
//! the password. A key is never trusted for being the first one seen: an impostor of a server with
//! a proper certificate could pass that way.

use std::sync::Arc;

use hbackup_os::Context;
use hbackup_proto::wire::Fingerprint;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{ClientConfig, DigitallySignedStruct, SignatureScheme};

use super::settings::Settings;
use crate::connect::pins;
use crate::connect::tls::{self, AnyKey, Verdict};
use crate::remote::Endpoint;
use crate::{Error, Result};

/// A server passes with one of `keys`, or with a certificate that `authorities` accept.
#[derive(Debug)]
struct Judge {
    keys: Vec<Fingerprint>,
    authorities: Option<Arc<dyn ServerCertVerifier>>,
    signatures: AnyKey,
}

pub(super) fn configure(settings: &Settings) -> Result<ClientConfig> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut judge = Judge {
        keys: settings.fingerprints.clone(),
        authorities: None,
        signatures: AnyKey(provider.signature_verification_algorithms),
    };
    if settings.url.scheme() == "https" && judge.keys.is_empty() {
        if let Some(ca) = &settings.ca {
            let roots = tls::authorities(ca)?.into();
            let built =
                WebPkiServerVerifier::builder_with_provider(roots, provider.clone()).build();
            judge.authorities = Some(built.map_err(|error| Error::Usage(error.to_string()))?);
        } else {
            judge.keys.extend(pinned(settings)?);
            // It fails on a system without certificates, where a pin still works.
            let system = rustls_platform_verifier::Verifier::new(provider.clone());
            judge.authorities = system.ok().map(|system| Arc::new(system) as _);
        }
    }
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.expect("the provider has TLS 1.3").dangerous();
    Ok(builder.with_custom_certificate_verifier(Arc::new(judge)).with_no_client_auth())
}

/// The key that `hbackup trust` has accepted for this host and port.
fn pinned(Settings { url, .. }: &Settings) -> Result<Option<Fingerprint>> {
    let address = url.host_str().zip(url.port_or_known_default());
    let Some(Ok(endpoint)) = address.map(|(host, port)| Endpoint::of(host, port)) else {
        return Ok(None);
    };
    let pin = pins::read(&endpoint).doing("read the pinned key of", &endpoint)?;
    Ok(pin.and_then(|pin| String::from_utf8_lossy(&pin).parse().ok()))
}

impl ServerCertVerifier for Judge {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        chain: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        let key =
            Fingerprint::of_key(&ParsedCertificate::try_from(leaf)?.subject_public_key_info());
        if self.keys.contains(&key) {
            return Ok(ServerCertVerified::assertion());
        }
        let why = match &self.authorities {
            Some(judge) => match judge.verify_server_cert(leaf, chain, name, ocsp, now) {
                Ok(verified) => return Ok(verified),
                Err(why) => why.to_string(),
            },
            None if self.keys.is_empty() => "this system has no certificate authorities".to_owned(),
            None => "its key is not the expected one".to_owned(),
        };
        Err(rustls::Error::General(format!(
            "it is not trusted ({why}), so no password was sent\n\
             if the server's log shows this key, accept it with: -fingerprint {key}"
        )))
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.signatures.verify_tls12_signature(message, cert, signed)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        cert: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        self.signatures.verify_tls13_signature(message, cert, signed)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.signatures.supported_verify_schemes()
    }
}
