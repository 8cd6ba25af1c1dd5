//! The fingerprint by which people name a server's TLS key, and by which a client knows it again.

use std::fmt;
use std::str::FromStr;

use crate::Sha256;

const PREFIX: &str = "sha256:";

/// The SHA-256 of a public key. It is not that of a certificate, so it stays the same when a new
/// certificate is issued for the key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(Sha256);

impl Fingerprint {
    /// The fingerprint of a key, which is given as a SubjectPublicKeyInfo in DER.
    pub fn of_key(key: &[u8]) -> Fingerprint {
        Fingerprint(Sha256::of(key))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{PREFIX}{}", self.0)
    }
}

/// It also takes a fingerprint as other tools print it: without the prefix, in capitals, or with
/// colons between the bytes.
impl FromStr for Fingerprint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Fingerprint, Self::Err> {
        let text = text.trim().to_ascii_lowercase();
        let digits = text.trim_start_matches(PREFIX).replace(':', "");
        let Ok(digest) = digits.parse() else {
            return Err(
                "a fingerprint is sha256: and 64 hexadecimal digits, as the server logs it",
            );
        };
        Ok(Fingerprint(digest))
    }
}
