//! The certificates that vouch for a server: those of `--ca`, or the system's.
//!
//! A server passes if one of them has signed its certificate. It also passes if its certificate is
//! itself one of them, as with curl. That is how a self-signed certificate from `openssl req -x509`
//! works, which calls itself an authority and has its host only in the common name.

use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::user_text;
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, RootCertStore};
use x509_cert::der::Decode;
use x509_cert::der::oid::db::rfc5280::ID_KP_SERVER_AUTH;
use x509_cert::ext::pkix::name::GeneralName;
use x509_cert::ext::pkix::{ExtendedKeyUsage, SubjectAltName};
use x509_cert::{Certificate, TbsCertificate};

use super::verifier::{Claim, Verdict};
use crate::{Error, Result};

pub struct Authorities {
    certificates: Vec<CertificateDer<'static>>,
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Authorities {
    /// `None` if no certificate can be used.
    fn new(
        certificates: Vec<CertificateDer<'static>>,
        provider: &CryptoProvider,
    ) -> Option<Authorities> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        if roots.is_empty() {
            return None;
        }
        let algorithms = provider.signature_verification_algorithms;
        Some(Authorities {
            certificates,
            roots,
            algorithms,
        })
    }

    /// The certificates in the PEM file `ca`.
    pub fn in_file(ca: &Path, provider: &CryptoProvider) -> Result<Authorities> {
        let shown = Text::path(ca);
        let pem = user_text::read(ca).doing("read", &shown);
        let pem = pem.map_err(|error| Error::Usage(error.to_string()))?;
        let certificates = CertificateDer::pem_slice_iter(&pem).flatten().collect();
        Authorities::new(certificates, provider).ok_or_else(|| {
            Error::Usage(format!(
                "{shown} holds no PEM certificate; give the file with BEGIN CERTIFICATE in it"
            ))
        })
    }

    /// `None` on a system that has none.
    pub fn of_system(provider: &CryptoProvider) -> Option<Authorities> {
        Authorities::new(rustls_native_certs::load_native_certs().certs, provider)
    }

    pub fn judge(&self, claim: &Claim<'_>) -> Verdict<()> {
        let leaf = ParsedCertificate::try_from(claim.leaf)?;
        let signed = verify_server_cert_signed_by_trust_anchor(
            &leaf,
            &self.roots,
            claim.chain,
            claim.now,
            self.algorithms.all,
        );
        let named = verify_server_name(&leaf, claim.name);
        let verdict = signed.and(named.clone());
        if verdict.is_ok() || !self.certificates.contains(claim.leaf) {
            return verdict;
        }
        // These very bytes are trusted, so no signature on them is in question. The handshake still
        // makes the server prove that it has their key.
        let certificate = Certificate::from_der(claim.leaf).map_err(unreadable)?;
        let fields = certificate.tbs_certificate();
        check_dates(fields, claim.now)?;
        check_purpose(fields)?;
        if has_alternative_host_names(fields)? {
            named
        } else {
            check_common_name(fields, claim.name)
        }
    }
}

fn unreadable(_: x509_cert::der::Error) -> rustls::Error {
    CertificateError::BadEncoding.into()
}

fn check_dates(fields: &TbsCertificate, time: UnixTime) -> Verdict<()> {
    let validity = fields.validity();
    let not_before = UnixTime::since_unix_epoch(validity.not_before.to_unix_duration());
    let not_after = UnixTime::since_unix_epoch(validity.not_after.to_unix_duration());
    if time < not_before {
        return Err(CertificateError::NotValidYetContext { time, not_before }.into());
    }
    if time > not_after {
        return Err(CertificateError::ExpiredContext { time, not_after }.into());
    }
    Ok(())
}

fn check_purpose(fields: &TbsCertificate) -> Verdict<()> {
    match fields
        .get_extension::<ExtendedKeyUsage>()
        .map_err(unreadable)?
    {
        Some((_, purposes)) if !purposes.0.contains(&ID_KP_SERVER_AUTH) => {
            Err(CertificateError::InvalidPurpose.into())
        }
        _ => Ok(()),
    }
}

/// If it has, its common name does not count.
fn has_alternative_host_names(fields: &TbsCertificate) -> Verdict<bool> {
    let Some((_, names)) = fields
        .get_extension::<SubjectAltName>()
        .map_err(unreadable)?
    else {
        return Ok(false);
    };
    let is_host = |name| matches!(name, GeneralName::DnsName(_) | GeneralName::IpAddress(_));
    Ok(names.0.into_iter().any(is_host))
}

fn check_common_name(fields: &TbsCertificate, server: &ServerName<'_>) -> Verdict<()> {
    let common_name = fields
        .subject()
        .common_name()
        .map_err(unreadable)?
        .map(String::from);
    if common_name
        .as_deref()
        .is_some_and(|name| names_server(name, server))
    {
        return Ok(());
    }
    let expected = server.to_owned();
    let presented = Vec::from_iter(common_name);
    Err(CertificateError::NotValidForNameContext {
        expected,
        presented,
    }
    .into())
}

/// A leading `*` stands for one label of a host name, below a domain of at least two.
fn names_server(common_name: &str, server: &ServerName<'_>) -> bool {
    let ServerName::DnsName(host) = server else {
        return ServerName::try_from(common_name).is_ok_and(|address| address == *server);
    };
    let host = host.as_ref().trim_end_matches('.');
    let common_name = common_name.trim_end_matches('.');
    match (common_name.strip_prefix("*."), host.split_once('.')) {
        (Some(domain), Some((_, parent))) => {
            domain.contains('.') && domain.eq_ignore_ascii_case(parent)
        }
        _ => common_name.eq_ignore_ascii_case(host),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_common_name_names_one_host_or_one_level_of_a_domain() {
        for (common_name, server, expected) in [
            ("Backup.example", "backup.example", true),
            ("backup.example", "backup.example.org", false),
            ("*.example.org", "backup.example.org", true),
            ("*.example.org", "a.backup.example.org", false),
            ("*.example.org", "example.org", false),
            ("*.org", "example.org", false),
            ("127.0.0.1", "127.0.0.1", true),
            ("*.0.0.1", "127.0.0.1", false),
            ("", "localhost", false),
        ] {
            let server = ServerName::try_from(server).unwrap();
            assert_eq!(
                names_server(common_name, &server),
                expected,
                "{common_name} {server:?}"
            );
        }
    }
}
