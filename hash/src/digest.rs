//! The identity of content: MD5 and size give its address, and SHA-256 decides what it is.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use sha2::Digest;

use crate::Hasher;

macro_rules! digest {
    ($name:ident, $len:literal, $expected:literal) => {
        #[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub [u8; $len]);

        impl $name {
            fn with_hex<T>(&self, then: impl FnOnce(&str) -> T) -> T {
                let mut hex = [0; 2 * $len];
                then(faster_hex::hex_encode(&self.0, &mut hex).expect("two digits a byte"))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.with_hex(|hex| f.write_str(hex))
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
                faster_hex::hex_decode_array(hex.as_bytes())
                    .map($name)
                    .map_err(|_| $expected)
            }
        }

        impl Serialize for $name {
            fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                if serializer.is_human_readable() {
                    self.with_hex(|hex| serializer.serialize_str(hex))
                } else {
                    serializer.serialize_bytes(&self.0)
                }
            }
        }

        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<$name, D::Error> {
                struct Hex;
                impl serde::de::Visitor<'_> for Hex {
                    type Value = $name;

                    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                        f.write_str($expected)
                    }

                    fn visit_str<E: serde::de::Error>(self, hex: &str) -> Result<$name, E> {
                        hex.parse().map_err(E::custom)
                    }
                }
                if deserializer.is_human_readable() {
                    deserializer.deserialize_str(Hex)
                } else {
                    serde_bytes::deserialize(deserializer).map($name)
                }
            }
        }
    };
}

digest!(Md5, 16, "an MD5 is 32 hexadecimal digits");
digest!(Sha256, 32, "a SHA-256 is 64 hexadecimal digits");

impl Sha256 {
    pub fn of(bytes: &[u8]) -> Sha256 {
        Sha256(sha2::Sha256::digest(bytes).into())
    }
}

/// Where content is filed. Different contents can share an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Address {
    pub md5: Md5,
    pub size: u64,
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}_{}", self.md5, self.size)
    }
}

impl Address {
    /// Reads `<md5>_<size>`, spelled exactly as `Display` spells it.
    pub fn parse(name: &[u8]) -> Option<Address> {
        let name = str::from_utf8(name).ok()?;
        let (md5, size) = name.split_once('_')?;
        let address = Address {
            md5: md5.parse().ok()?,
            size: size.parse().ok()?,
        };
        (address.to_string() == name).then_some(address)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Content {
    pub md5: Md5,
    pub size: u64,
    pub sha256: Sha256,
}

impl Content {
    pub fn of(bytes: &[u8]) -> Content {
        let mut hasher = Hasher::default();
        hasher.update(bytes);
        hasher.finish()
    }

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
