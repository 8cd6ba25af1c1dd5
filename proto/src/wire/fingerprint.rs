//! How a server's TLS key is named to people.

use std::fmt;
use std::str::FromStr;

use crate::Sha256;

/// The SHA-256 of a public key, which outlives the certificates that are issued for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint(Sha256);

impl Fingerprint {
    /// Takes a DER SubjectPublicKeyInfo.
    pub fn of_key(key: &[u8]) -> Fingerprint {
        Fingerprint(Sha256::of(key))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{}", self.0)
    }
}

impl FromStr for Fingerprint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Fingerprint, Self::Err> {
        let hex = text
            .trim()
            .to_ascii_lowercase()
            .trim_start_matches("sha256:")
            .replace(':', "");
        hex.parse().map(Fingerprint).map_err(
            |_| "a fingerprint is sha256: and 64 hexadecimal digits, as the server logs it",
        )
    }
}
