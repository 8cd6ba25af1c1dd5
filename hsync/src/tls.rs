//! Which https servers are believed. The verdict is part of the handshake, so no other server sees
//! the password. A key is never trusted for being the first one seen: an impostor of a server with
//! a proper certificate could pass that way.

use std::sync::Arc;

use hbackup_proto_core::wire::Fingerprint;
use rustls::ClientConfig;

use super::settings::HsyncSettings;
use crate::Result;
use hbackup_trust::Endpoint;
use hbackup_trust::authorities::Authorities;
use hbackup_trust::verifier::{ServerClaim, verifier};
use hbackup_trust::{pins, tls_error};

/// A server passes with one of `keys`, or with a certificate that `authorities` accept.
struct Judge {
    keys: Vec<Fingerprint>,
    authorities: Option<Authorities>,
}

pub(super) fn configure(settings: &HsyncSettings) -> Result<ClientConfig> {
    let provider = Arc::new(rustls::crypto::aws_lc_rs::default_provider());
    let mut judge = Judge {
        keys: settings.fingerprints.clone(),
        authorities: None,
    };
    if settings.url.scheme() == "https" && judge.keys.is_empty() {
        if let Some(ca) = &settings.ca {
            judge.authorities = Some(Authorities::in_file(ca, &provider)?);
        } else {
            judge.keys.extend(pinned(settings)?);
            judge.authorities = Authorities::of_system(&provider);
        }
    }
    let verifier = verifier(&provider, move |claim| judge.judge(claim));
    let builder =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let builder = builder.expect("the provider has TLS 1.3").dangerous();
    Ok(builder
        .with_custom_certificate_verifier(verifier)
        .with_no_client_auth())
}

/// The key that `hbackup trust` has accepted for this host and port.
fn pinned(HsyncSettings { url, .. }: &HsyncSettings) -> Result<Option<Fingerprint>> {
    let address = url.host_str().zip(url.port_or_known_default());
    let Some(Ok(endpoint)) = address.map(|(host, port)| Endpoint::from_parts(host, port)) else {
        return Ok(None);
    };
    Ok(pins::read(&endpoint)?.key())
}

impl Judge {
    fn judge(&self, claim: &ServerClaim<'_>) -> std::result::Result<(), rustls::Error> {
        let key = claim.key()?;
        if self.keys.contains(&key) {
            return Ok(());
        }
        let why = match self
            .authorities
            .as_ref()
            .map(|authorities| authorities.verify(claim))
        {
            Some(Ok(())) => return Ok(()),
            Some(Err(why)) => tls_error::explain(&why),
            None if self.keys.is_empty() => "this system has no certificate authorities".to_owned(),
            None => "its key is not the expected one".to_owned(),
        };
        Err(rustls::Error::General(format!(
            "it is not trusted, so no password was sent: {why}\n\
             if the server's log shows this key, accept it with: -fingerprint {key}"
        )))
    }
}
