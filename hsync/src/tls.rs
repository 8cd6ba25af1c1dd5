//! Which https servers are trusted.
//!
//! The decision is part of the handshake, so no other server sees the password. Unlike `hbackup`,
//! `hsync` never trusts a key for being the first one seen: an impostor of a server with a proper
//! certificate could pass that way.

use std::sync::Arc;

use hbackup_proto_core::wire::Fingerprint;
use hbackup_trust::authorities::Authorities;
use hbackup_trust::verifier::{ServerClaim, verifier};
use hbackup_trust::{Endpoint, pins, tls_error};
use reqwest::Url;
use rustls::ClientConfig;
use rustls::crypto::{CryptoProvider, aws_lc_rs};

use crate::error::Result;
use crate::settings::HsyncSettings;

/// A server passes with one of the `keys`, or with a certificate that the `authorities` vouch for.
#[derive(Default)]
struct TrustedServers {
    keys: Vec<Fingerprint>,
    authorities: Option<Authorities>,
}

/// Why a server does not pass.
#[derive(Debug, thiserror::Error)]
enum Distrust {
    #[error("{}", tls_error::explain(.0))]
    Certificate(rustls::Error),
    #[error("this system has no certificate authorities")]
    NoAuthorities,
    #[error("its key is not the expected one")]
    OtherKey,
}

/// The TLS configuration for all connections of a run.
pub(crate) fn configure(settings: &HsyncSettings) -> Result<ClientConfig> {
    let provider = Arc::new(aws_lc_rs::default_provider());
    let trusted = TrustedServers::new(settings, &provider)?;
    let verifier = verifier(&provider, move |claim| trusted.verify(claim));
    let config = ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()
        .expect("the provider has TLS 1.3")
        .dangerous()
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth();
    Ok(config)
}

impl TrustedServers {
    /// Either of `-fingerprint` and `-ca` replaces what is trusted by default.
    fn new(settings: &HsyncSettings, provider: &CryptoProvider) -> Result<TrustedServers> {
        let mut trusted = TrustedServers::default();
        if settings.url.scheme() != "https" {
            return Ok(trusted);
        }
        if !settings.fingerprints.is_empty() {
            trusted.keys = settings.fingerprints.clone();
        } else if let Some(file) = &settings.ca {
            trusted.authorities = Some(Authorities::in_file(file, provider)?);
        } else {
            if let Some(key) = pinned_key(&settings.url)? {
                trusted.keys.push(key);
            }
            trusted.authorities = Authorities::of_system(provider);
        }
        Ok(trusted)
    }

    fn verify(&self, claim: &ServerClaim<'_>) -> Result<(), rustls::Error> {
        let key = claim.key()?;
        if self.keys.contains(&key) {
            return Ok(());
        }
        let why = match &self.authorities {
            Some(authorities) => match authorities.verify(claim) {
                Ok(()) => return Ok(()),
                Err(error) => Distrust::Certificate(error),
            },
            None if self.keys.is_empty() => Distrust::NoAuthorities,
            None => Distrust::OtherKey,
        };
        // Only an error of the library's own gets out of a handshake. This one is shown as it is.
        Err(rustls::Error::General(format!(
            "it is not trusted, so no password was sent: {why}\n\
             if the server's log shows this key, accept it with: -fingerprint {key}"
        )))
    }
}

/// The key that `hbackup trust` has accepted for this host and port.
fn pinned_key(url: &Url) -> Result<Option<Fingerprint>> {
    if let Some(host) = url.host_str()
        && let Some(port) = url.port_or_known_default()
        && let Ok(endpoint) = Endpoint::from_parts(host, port)
    {
        return Ok(pins::read(&endpoint)?.key());
    }
    Ok(None)
}
