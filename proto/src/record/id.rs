//! A backup's id.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// `@`, the server's UTC time and a random suffix: `@2026-12-21T030000Z-a1b2`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct BackupId(String);

impl BackupId {
    pub fn new(time: Timestamp) -> BackupId {
        BackupId::with_suffix(time, fastrand::u16(..))
    }

    pub fn with_suffix(time: Timestamp, suffix: u16) -> BackupId {
        BackupId(format!(
            "@{}-{suffix:04x}",
            time.strftime("%Y-%m-%dT%H%M%SZ")
        ))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for BackupId {
    type Error = &'static str;

    fn try_from(id: String) -> Result<BackupId, Self::Error> {
        const SHAPE: &[u8] = b"@0000-00-00T000000Z-xxxx";
        let fits = |(byte, shape): (u8, &u8)| match shape {
            b'0' => byte.is_ascii_digit(),
            b'x' => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
            _ => byte == *shape,
        };
        let valid = id.len() == SHAPE.len() && id.bytes().zip(SHAPE).all(fits);
        if valid {
            Ok(BackupId(id))
        } else {
            Err("an id looks like @2026-12-21T030000Z-a1b2")
        }
    }
}

impl fmt::Display for BackupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
