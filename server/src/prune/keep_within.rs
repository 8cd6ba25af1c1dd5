//! The length of `--keep-within`, as hbackup, restic and borg spell it.

use std::time::Duration;

use hbackup_proto_core::user_text;
use serde::{Deserialize, Deserializer};

/// The longest duration that can be given.
const LONGEST: &str = "100y";

#[derive(Clone, Copy, Debug)]
pub(super) struct KeepWithin {
    pub(super) length: Duration,
    /// The number before a unit that is just `m`, if there is one. That means months to restic and
    /// borg, and minutes everywhere else, so it earns a warning.
    ambiguous_months: Option<f64>,
}

#[derive(Debug, thiserror::Error)]
#[error(
    "give a number and a unit, such as 36h, 14d, 8w, 6months or 2y, for more than nothing and at \
     most 100 years"
)]
pub(super) struct InvalidKeepWithin;

impl KeepWithin {
    /// Reads a duration such as `14d` or `1y5m`. An `m` is taken for months, which keeps more than
    /// minutes would. borg's `H` and `S` are hours and seconds.
    pub(super) fn parse(text: &str) -> Result<KeepWithin, InvalidKeepWithin> {
        let mut respelled = String::new();
        let mut ambiguous_months = None;
        for (number, unit) in user_text::duration_terms(text) {
            let unit = match unit {
                "m" => {
                    ambiguous_months = number.trim().parse().ok();
                    "months"
                }
                "H" => "h",
                "S" => "s",
                other => other,
            };
            respelled.push_str(number);
            respelled.push_str(unit);
        }
        let length = match duration(&respelled) {
            Ok(length) => length,
            // It is too long as months, but valid as minutes, as `1440m` is. A daemon must not
            // refuse its settings over that, so it keeps all that it can.
            Err(_) if duration(text).is_ok() => duration(LONGEST)?,
            Err(error) => return Err(error),
        };
        Ok(KeepWithin {
            length,
            ambiguous_months,
        })
    }

    /// Says how an `m` has been read, if there was one.
    pub(super) fn warning(&self) -> Option<String> {
        let count = self.ambiguous_months?;
        Some(format!(
            "the retention {count}m is read as months, as in restic and borg; write {count}months \
             to say so, or {count}min for minutes"
        ))
    }
}

/// Reads a duration as the other options do.
fn duration(text: &str) -> Result<Duration, InvalidKeepWithin> {
    user_text::duration_with_unit(text).map_err(|_| InvalidKeepWithin)
}

impl<'de> Deserialize<'de> for KeepWithin {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<KeepWithin, D::Error> {
        let text = String::deserialize(deserializer)?;
        KeepWithin::parse(&text).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_restic_and_borg_mean_what_they_do_there() {
        for (given, meant, is_warned_of) in [
            ("6m", "6months", true),
            ("6 m", "6months", true),
            ("1y5m7d2h", "1y 5months 7d 2h", true),
            ("1440m", "100y", true),
            ("48H", "2d", false),
            ("6min", "360s", false),
            ("6M", "6months", false),
        ] {
            let within = KeepWithin::parse(given).unwrap();
            assert_eq!(within.length, duration(meant).unwrap(), "{given}");
            assert_eq!(within.warning().is_some(), is_warned_of, "{given}");
        }
        for invalid in ["", "6", "m", "0m", "101y"] {
            assert!(KeepWithin::parse(invalid).is_err(), "{invalid}");
        }
    }
}
