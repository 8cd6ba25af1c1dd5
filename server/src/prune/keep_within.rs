//! The length of `--keep-within`, as hbackup, restic and borg spell it.

use std::time::Duration;

use hbackup_proto_core::user_text;
use serde::{Deserialize, Deserializer};

/// The longest duration that can be typed.
const LONGEST: &str = "100y";

#[derive(Clone, Copy, Debug)]
pub(super) struct Window {
    pub(super) length: Duration,
    /// The number before a bare `m`, which is months to restic and borg, and minutes elsewhere.
    bare_months: Option<f64>,
}

impl Window {
    /// A bare `m` is read as months, which keeps more. borg's `H` and `S` are hours and seconds.
    pub(super) fn parse(text: &str) -> Result<Window, &'static str> {
        let mut spelled = String::new();
        let mut bare_months = None;
        for (number, unit) in user_text::duration_terms(text) {
            let unit = match unit {
                "m" => {
                    bare_months = number.trim().parse().ok();
                    "months"
                }
                "H" => "h",
                "S" => "s",
                other => other,
            };
            spelled.push_str(number);
            spelled.push_str(unit);
        }
        let length = match user_text::duration_with_unit(&spelled) {
            Ok(length) => length,
            // As minutes it is valid, and a daemon must not refuse its settings over that.
            Err(_) if user_text::duration_with_unit(text).is_ok() => {
                user_text::duration_with_unit(LONGEST)?
            }
            Err(_) => {
                return Err(
                    "give a number and a unit, such as 36h, 14d, 8w, 6months or 2y, for \
                            more than nothing and at most 100 years",
                );
            }
        };
        Ok(Window {
            length,
            bare_months,
        })
    }

    pub(super) fn warning(&self) -> Option<String> {
        let count = self.bare_months?;
        Some(format!(
            "the retention {count}m is read as months, as in restic and borg; write {count}months \
             to say so, or {count}min for minutes"
        ))
    }
}

impl<'de> Deserialize<'de> for Window {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Window, D::Error> {
        Window::parse(&String::deserialize(deserializer)?).map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_restic_and_borg_mean_what_they_do_there() {
        for (typed, meant, is_warned_of) in [
            ("6m", "6months", true),
            ("6 m", "6months", true),
            ("1y5m7d2h", "1y 5months 7d 2h", true),
            ("1440m", "100y", true),
            ("48H", "2d", false),
            ("6min", "360s", false),
            ("6M", "6months", false),
        ] {
            let window = Window::parse(typed).unwrap();
            assert_eq!(
                Ok(window.length),
                user_text::duration_with_unit(meant),
                "{typed}"
            );
            assert_eq!(window.warning().is_some(), is_warned_of, "{typed}");
        }
        for invalid in ["", "6", "m", "0m", "101y"] {
            assert!(Window::parse(invalid).is_err(), "{invalid}");
        }
    }
}
