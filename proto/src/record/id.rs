//! A backup's id, which tells it from every other backup in its store.

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// What every id looks like. A `0` stands for a decimal digit, and an `x` for a hexadecimal one.
const SHAPE: &[u8] = b"@0000-00-00T000000Z-xxxx";

/// `@`, the server's time in UTC, and a suffix of four hexadecimal digits:
/// `@2026-12-21T030000Z-a1b2`. It is safe to use as the name of a file.
///
/// Ids sort by their time. That is not the order of a series, since a clock can jump.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct BackupId(String);

impl BackupId {
    /// An id with a random suffix.
    pub fn new(time: Timestamp) -> BackupId {
        BackupId::with_suffix(time, fastrand::u16(..))
    }

    pub fn with_suffix(time: Timestamp, suffix: u16) -> BackupId {
        let time = time.strftime("%Y-%m-%dT%H%M%SZ");
        BackupId(format!("@{time}-{suffix:04x}"))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl TryFrom<String> for BackupId {
    type Error = &'static str;

    fn try_from(id: String) -> Result<BackupId, Self::Error> {
        if !has_shape_of_id(&id) {
            return Err("an id looks like @2026-12-21T030000Z-a1b2");
        }
        Ok(BackupId(id))
    }
}

fn has_shape_of_id(text: &str) -> bool {
    if text.len() != SHAPE.len() {
        return false;
    }
    text.bytes().zip(SHAPE).all(|(byte, &shape)| match shape {
        b'0' => byte.is_ascii_digit(),
        b'x' => matches!(byte, b'0'..=b'9' | b'a'..=b'f'),
        _ => byte == shape,
    })
}

impl fmt::Display for BackupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}
