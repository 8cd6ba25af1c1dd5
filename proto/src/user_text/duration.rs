//! Durations as people write them, such as `26h` or `1h 30m`.

use std::time::Duration;

/// A hundred years. The bound keeps a duration from overflowing a time that it is added to.
const LONGEST: Duration = Duration::from_secs(36_525 * 86_400);

/// Parses a duration in which each number has a unit, such as `26h`, `14d` or `1h 30m`. The error
/// tells the user what to give instead.
pub fn duration_with_unit(text: &str) -> Result<Duration, &'static str> {
    let Ok(duration) = humantime::parse_duration(text) else {
        return Err("give a number and a unit, such as 90s, 15m, 26h, 14d, 8w, 6M or 2y");
    };
    if duration.is_zero() || duration > LONGEST {
        return Err("give more than nothing, and at most 100 years");
    }
    Ok(duration)
}

/// As [`duration_with_unit`], but a number by itself is taken as seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let lacks_unit = text.parse::<f64>().is_ok();
    if lacks_unit {
        return duration_with_unit(&format!("{text}s"));
    }
    duration_with_unit(text)
}

/// Splits a duration into pairs of a number and its unit, without checking either. A number keeps
/// the spaces around it, so that the pairs together are the whole text.
#[doc(hidden)]
pub fn duration_terms(text: &str) -> Vec<(&str, &str)> {
    let mut terms = Vec::new();
    let mut rest = text;
    while !rest.is_empty() {
        let (number, after_number) = split_before(rest, char::is_alphabetic);
        let (unit, after_unit) = split_before(after_number, |character| !character.is_alphabetic());
        terms.push((number, unit));
        rest = after_unit;
    }
    terms
}

/// Splits `text` before the first character that `is_wanted` accepts, or else at its end.
fn split_before(text: &str, is_wanted: fn(char) -> bool) -> (&str, &str) {
    text.split_at(text.find(is_wanted).unwrap_or(text.len()))
}
