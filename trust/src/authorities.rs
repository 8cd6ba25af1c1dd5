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

use crate::Error;
use crate::verifier::ServerClaim;

/// A set of trusted certificates, of which at least one can be used.
pub struct Authorities {
    /// The certificates as they were read, to recognise a server that shows one of them.
    certificates: Vec<CertificateDer<'static>>,
    /// The same certificates, as the issuers of others.
    roots: RootCertStore,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Authorities {
    /// The certificates in a PEM file.
    pub fn in_file(file: &Path, provider: &CryptoProvider) -> Result<Authorities, Error> {
        let pem = user_text::read(file)
            .doing("read", Text::path(file))
            .map_err(Error::UnreadableFile)?;
        let certificates = CertificateDer::pem_slice_iter(&pem).flatten().collect();
        Authorities::new(certificates, provider)
            .ok_or_else(|| Error::NoCertificate(file.to_owned()))
    }

    /// The system's certificates, or `None` if it has none.
    pub fn of_system(provider: &CryptoProvider) -> Option<Authorities> {
        Authorities::new(rustls_native_certs::load_native_certs().certs, provider)
    }

    /// Returns `None` if none of the certificates can be used.
    fn new(
        certificates: Vec<CertificateDer<'static>>,
        provider: &CryptoProvider,
    ) -> Option<Authorities> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates.iter().cloned());
        if roots.is_empty() {
            return None;
        }
        Some(Authorities {
            certificates,
            roots,
            algorithms: provider.signature_verification_algorithms,
        })
    }

    /// Succeeds if these authorities vouch for the server's certificate, for this host and now.
    pub fn verify(&self, claim: &ServerClaim<'_>) -> Result<(), rustls::Error> {
        let leaf = ParsedCertificate::try_from(claim.leaf)?;
        match self.verify_signed(&leaf, claim) {
            Ok(()) => Ok(()),
            Err(_) if self.certificates.contains(claim.leaf) => verify_trusted_leaf(&leaf, claim),
            Err(error) => Err(error),
        }
    }

    /// The usual check: an authority has signed the certificate, and it names the host.
    fn verify_signed(
        &self,
        leaf: &ParsedCertificate<'_>,
        claim: &ServerClaim<'_>,
    ) -> Result<(), rustls::Error> {
        verify_server_cert_signed_by_trust_anchor(
            leaf,
            &self.roots,
            claim.intermediates,
            claim.now,
            self.algorithms.all,
        )?;
        verify_server_name(leaf, claim.name)
    }
}

/// The check of a certificate whose very bytes are trusted, so that no signature on it is in
/// question. The handshake still makes the server prove that it has the certificate's key.
fn verify_trusted_leaf(
    leaf: &ParsedCertificate<'_>,
    claim: &ServerClaim<'_>,
) -> Result<(), rustls::Error> {
    let certificate = Certificate::from_der(claim.leaf).map_err(bad_encoding)?;
    let fields = certificate.tbs_certificate();
    check_dates(fields, claim.now)?;
    check_purpose(fields)?;
    // The common name counts only in a certificate that names no host in the proper way.
    if has_alternative_host_names(fields)? {
        verify_server_name(leaf, claim.name)
    } else {
        Ok(check_common_name(fields, claim.name)?)
    }
}

fn bad_encoding(_cause: x509_cert::der::Error) -> CertificateError {
    CertificateError::BadEncoding
}

fn check_dates(fields: &TbsCertificate, time: UnixTime) -> Result<(), CertificateError> {
    let validity = fields.validity();
    let not_before = UnixTime::since_unix_epoch(validity.not_before.to_unix_duration());
    let not_after = UnixTime::since_unix_epoch(validity.not_after.to_unix_duration());
    if time < not_before {
        return Err(CertificateError::NotValidYetContext { time, not_before });
    }
    if time > not_after {
        return Err(CertificateError::ExpiredContext { time, not_after });
    }
    Ok(())
}

/// A certificate that lists its purposes must have a server's among them.
fn check_purpose(fields: &TbsCertificate) -> Result<(), CertificateError> {
    let extension = fields.get_extension().map_err(bad_encoding)?;
    if let Some((_is_critical, ExtendedKeyUsage(purposes))) = extension
        && !purposes.contains(&ID_KP_SERVER_AUTH)
    {
        return Err(CertificateError::InvalidPurpose);
    }
    Ok(())
}

/// Whether the certificate's `subjectAltName` has the name or the address of any host.
fn has_alternative_host_names(fields: &TbsCertificate) -> Result<bool, CertificateError> {
    let extension = fields.get_extension().map_err(bad_encoding)?;
    let Some((_is_critical, SubjectAltName(names))) = extension else {
        return Ok(false);
    };
    let is_host = |name| matches!(name, GeneralName::DnsName(_) | GeneralName::IpAddress(_));
    Ok(names.into_iter().any(is_host))
}

fn check_common_name(
    fields: &TbsCertificate,
    server: &ServerName<'_>,
) -> Result<(), CertificateError> {
    let mut presented = Vec::new();
    if let Some(common_name) = fields.subject().common_name().map_err(bad_encoding)? {
        let common_name = String::from(common_name);
        if names_server(&common_name, server) {
            return Ok(());
        }
        presented.push(common_name);
    }
    Err(CertificateError::NotValidForNameContext {
        expected: server.to_owned(),
        presented,
    })
}

/// Whether a common name means `server`. A leading `*` stands for one label of a host name, below a
/// domain of at least two labels. An IP address must match exactly.
fn names_server(common_name: &str, server: &ServerName<'_>) -> bool {
    let ServerName::DnsName(host) = server else {
        return ServerName::try_from(common_name).is_ok_and(|address| address == *server);
    };
    let host = host.as_ref().trim_end_matches('.');
    let common_name = common_name.trim_end_matches('.');
    if let Some(domain) = common_name.strip_prefix("*.")
        && let Some((_first_label, host_domain)) = host.split_once('.')
    {
        return domain.contains('.') && domain.eq_ignore_ascii_case(host_domain);
    }
    common_name.eq_ignore_ascii_case(host)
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
