//! Puts the TLS library's errors into words: what has gone wrong, and what the user can do about
//! it. Each text follows a mention of the server, which it calls "it".

use std::io;

use hbackup_proto_core::show::{self, Text};
use jiff::Timestamp;
use rustls::pki_types::{ServerName, UnixTime};
use rustls::{AlertDescription, CertificateError, OtherError};

/// The cure for most faults of a certificate.
const NEW_CERTIFICATE: &str = "give the server a new certificate";

/// The TLS error inside `error`, if it is one.
pub fn within(error: &io::Error) -> Option<&rustls::Error> {
    error.get_ref()?.downcast_ref()
}

/// Says what has gone wrong, and what to do.
pub fn explain(error: &rustls::Error) -> String {
    let words = match error {
        rustls::Error::InvalidCertificate(error) => return explain_certificate(error),
        // Our own verifiers refuse a server in this way, with a message that is ready to show.
        rustls::Error::General(words) => words,
        rustls::Error::AlertReceived(alert) => explain_alert(*alert),
        rustls::Error::NoCertificatesPresented => "it showed no certificate; check the port",
        rustls::Error::InvalidMessage(_) | rustls::Error::PeerSentOversizedRecord => {
            "what it sent is not TLS; check that the port is one that speaks TLS"
        }
        rustls::Error::PeerIncompatible(_) => explain_alert(AlertDescription::HandshakeFailure),
        rustls::Error::DecryptError => explain_alert(AlertDescription::BadRecordMac),
        rustls::Error::FailedToGetCurrentTime => "this machine's clock cannot be read; set it",
        rustls::Error::FailedToGetRandomBytes => "this machine's kernel gave no random bytes",
        _ => "it broke the rules of TLS; check the port, and any proxy on the way",
    };
    words.to_owned()
}

/// An alert is the server's own reason for ending the connection.
fn explain_alert(alert: AlertDescription) -> &'static str {
    match alert {
        AlertDescription::ProtocolVersion
        | AlertDescription::HandshakeFailure
        | AlertDescription::InsufficientSecurity => {
            "it has no TLS version or cipher in common with this program; check the port, and let \
             any proxy on the way speak TLS 1.3"
        }
        AlertDescription::CertificateRequired | AlertDescription::BadCertificate => {
            "it wants a client certificate, which this program cannot show; check the port, and \
             any proxy on the way"
        }
        AlertDescription::UnrecognisedName => "it serves no host of this name; check the host",
        AlertDescription::BadRecordMac | AlertDescription::DecryptError => {
            "encrypted data was changed on the way; try again, and check the network"
        }
        _ => "it broke off the TLS connection; its log may say why",
    }
}

fn show_time(time: UnixTime) -> String {
    let seconds = i64::try_from(time.as_secs()).unwrap_or(i64::MAX);
    show::time(Timestamp::from_second(seconds).unwrap_or(Timestamp::MAX))
}

fn explain_certificate(error: &CertificateError) -> String {
    match error {
        CertificateError::ExpiredContext { not_after, .. } => format!(
            "its certificate expired at {}; renew it, or correct this machine's clock",
            show_time(*not_after)
        ),
        CertificateError::NotValidYetContext { not_before, .. } => format!(
            "its certificate is not valid until {}; correct this machine's clock, or the issuer's",
            show_time(*not_before)
        ),
        CertificateError::Expired | CertificateError::NotValidYet => {
            format!("its certificate is not valid at this time; {NEW_CERTIFICATE}")
        }
        CertificateError::NotValidForNameContext {
            expected,
            presented,
        } => explain_names(expected, presented),
        CertificateError::UnknownIssuer => {
            "no trusted authority has signed its certificate; trust the certificate of its issuer, \
             and let the server send any intermediate ones"
                .to_owned()
        }
        CertificateError::BadSignature => {
            "a signature does not fit: its certificate is not from the trusted authority of that \
             name, or it lacks the certificate's key; trust the right certificate"
                .to_owned()
        }
        CertificateError::InvalidPurpose | CertificateError::InvalidPurposeContext { .. } => {
            format!("its certificate is not for servers; {NEW_CERTIFICATE}, for serverAuth")
        }
        CertificateError::UnsupportedSignatureAlgorithmContext { .. }
        | CertificateError::UnsupportedSignatureAlgorithmForPublicKeyContext { .. } => format!(
            "its certificate uses an algorithm that is not accepted, such as SHA-1; \
             {NEW_CERTIFICATE}, signed with SHA-256"
        ),
        CertificateError::Revoked => format!("its certificate is revoked; {NEW_CERTIFICATE}"),
        CertificateError::Other(OtherError(cause)) => explain_structure(cause.downcast_ref()),
        _ => explain_structure(None),
    }
}

/// For the faults that `rustls` passes on from `webpki` without a name of its own.
fn explain_structure(error: Option<&webpki::Error>) -> String {
    let fault = match error {
        Some(webpki::Error::CaUsedAsEndEntity) => {
            return "its certificate is an authority's own, and is not among the trusted ones; \
                    trust that very certificate"
                .to_owned();
        }
        Some(webpki::Error::UnsupportedCertVersion) => {
            return format!(
                "its certificate is of X.509 version 1; {NEW_CERTIFICATE} with a subjectAltName, \
                 which makes it version 3"
            );
        }
        Some(webpki::Error::EndEntityUsedAsCa) => "was signed by one that is no authority",
        Some(webpki::Error::UnsupportedCriticalExtension) => "has an unknown critical extension",
        Some(webpki::Error::NameConstraintViolation) => "has a name that its issuer may not sign",
        Some(
            webpki::Error::PathLenConstraintViolated | webpki::Error::MaximumPathDepthExceeded,
        ) => "has too many issuers above it",
        _ => "is malformed",
    };
    format!("its certificate {fault}; {NEW_CERTIFICATE}")
}

/// For a certificate that is valid only for other hosts than the `expected` one.
fn explain_names(expected: &ServerName<'_>, presented: &[String]) -> String {
    let expected = expected.to_str();
    let renewal = format!("{NEW_CERTIFICATE} with {expected} in its subjectAltName");
    if presented.is_empty() {
        return format!("its certificate names no host; {renewal}");
    }
    let names: Vec<String> = presented.iter().map(|name| show_host(name)).collect();
    let names = names.join(", ");
    format!(
        "its certificate is for {names:.200}, not {expected}; connect by such a name, or {renewal}"
    )
}

/// Takes the host out of `DnsName("host")` or `IpAddress(address)`, as the library writes a name.
fn show_host(name: &str) -> String {
    let inside = name
        .strip_prefix("DnsName(")
        .or_else(|| name.strip_prefix("IpAddress("))
        .unwrap_or(name);
    let host = inside.trim_matches(['"', ')']);
    Text(host.as_bytes()).to_string()
}
