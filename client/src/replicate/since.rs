//! The value of `--since`: a time, or an age.

use hbackup_proto_core::user_text;
use jiff::Timestamp;
use jiff::civil::DateTime;
use jiff::tz::Offset;

#[derive(Clone)]
pub(super) struct Since {
    pub(super) time: Timestamp,
    /// Whether it is an age with the unit `m`. That is minutes here, but months in a retention.
    pub(super) has_ambiguous_unit: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("give a date or a time, such as 2026-12-01T03:00, or an age, such as 30d")]
pub(super) struct InvalidSince;

impl Since {
    pub(super) fn parse(text: &str) -> Result<Since, InvalidSince> {
        if let Some(time) = parse_time(text) {
            return Ok(Since {
                time,
                has_ambiguous_unit: false,
            });
        }
        let age = user_text::duration_with_unit(text).map_err(|_| InvalidSince)?;
        let time = Timestamp::now()
            .checked_sub(age)
            .map_err(|_| InvalidSince)?;
        let terms = user_text::duration_terms(text);
        Ok(Since {
            time,
            has_ambiguous_unit: terms.iter().any(|(_number, unit)| *unit == "m"),
        })
    }
}

/// Parses a date or a time. One without an offset is in UTC.
fn parse_time(text: &str) -> Option<Timestamp> {
    if let Ok(time) = text.parse() {
        return Some(time);
    }
    let civil: DateTime = text.parse().ok()?;
    Offset::UTC.to_timestamp(civil).ok()
}
