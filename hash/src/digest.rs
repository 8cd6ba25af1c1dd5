//! The identity of content: MD5 and size give its address, and SHA-256 decides what it is.
//!
//! MD5 is there because the original names its objects by it. Anybody can make two contents with
//! one MD5, so nothing is ever taken for equal on the word of MD5 alone.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::Digest;

/// Defines a digest of `$len` bytes. It is hexadecimal digits in text and in JSON, and raw bytes on
/// the wire. `$expected` is the error for text that is no such digest.
macro_rules! digest {
    ($(#[$doc:meta])* $name:ident, $len:literal, $expected:literal) => {
        $(#[$doc])*
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        impl $name {
            /// Spells the digest into the caller's buffer, which spares each line of a manifest an
            /// allocation.
            #[doc(hidden)]
            pub fn to_hex(self, buffer: &mut [u8; 2 * $len]) -> &str {
                faster_hex::hex_encode(&self.0, buffer).expect("two digits a byte")
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.to_hex(&mut [0; 2 * $len]))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        impl FromStr for $name {
            type Err = &'static str;

            fn from_str(hex: &str) -> Result<$name, Self::Err> {
                match faster_hex::hex_decode_array(hex.as_bytes()) {
                    Ok(bytes) => Ok($name(bytes)),
                    Err(_) => Err($expected),
                }
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    serializer.serialize_str(self.to_hex(&mut [0; 2 * $len]))
                } else {
                    serializer.serialize_bytes(&self.0)
                }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<$name, D::Error> {
                /// Parses the digits where they lie, without copying them into a `String`.
                struct HexVisitor;

                impl serde::de::Visitor<'_> for HexVisitor {
                    type Value = $name;

                    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                        f.write_str($expected)
                    }

                    fn visit_str<E: serde::de::Error>(self, hex: &str) -> Result<$name, E> {
                        hex.parse().map_err(E::custom)
                    }
                }

                if deserializer.is_human_readable() {
                    deserializer.deserialize_str(HexVisitor)
                } else {
                    serde_bytes::deserialize(deserializer).map($name)
                }
            }
        }
    };
}

digest! {
    /// An MD5 digest. With a size, it says where content is filed.
    Md5, 16, "an MD5 is 32 hexadecimal digits"
}

digest! {
    /// A SHA-256 digest. Two contents are the same if theirs are.
    Sha256, 32, "a SHA-256 is 64 hexadecimal digits"
}

impl Sha256 {
    pub fn of(bytes: &[u8]) -> Sha256 {
        Sha256(sha2::Sha256::digest(bytes).into())
    }
}

/// The name under which content is filed: `<md5>_<size>`. Different contents can have one address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Address {
    pub md5: Md5,
    pub size: u64,
}

impl Address {
    /// Reads `<md5>_<size>`. Any other spelling than that of `Display`, such as one with capitals
    /// or a leading zero, gives `None`, so that no two file names stand for one address.
    pub fn parse(name: &[u8]) -> Option<Address> {
        let name = str::from_utf8(name).ok()?;
        let (md5, size) = name.split_once('_')?;
        let is_digit = |byte: u8| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
        let is_padded = size.len() > 1 && size.starts_with(['0', '+']);
        if is_padded || !md5.bytes().all(is_digit) {
            return None;
        }
        Some(Address {
            md5: md5.parse().ok()?,
            size: size.parse().ok()?,
        })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.md5, self.size)
    }
}

/// The size and the digests by which the bytes of a file are known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Content {
    pub md5: Md5,
    pub size: u64,
    pub sha256: Sha256,
}

impl Content {
    pub fn address(&self) -> Address {
        Address {
            md5: self.md5,
            size: self.size,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_address_has_one_spelling() {
        let name = "900150983cd24fb0d6963f7d28e17f72_3";
        assert_eq!(
            Address::parse(name.as_bytes()),
            Some(Content::of(b"abc").address())
        );
        for other in [
            name.to_uppercase(),
            name.replace("_3", "_03"),
            name.replace("_3", "_+3"),
        ] {
            assert_eq!(Address::parse(other.as_bytes()), None, "{other}");
        }
        assert_eq!(Address::parse(&name.as_bytes()[2..]), None);
    }
}
