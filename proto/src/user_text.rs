//! What people type. Files are read as editors save them: with a byte-order mark, in UTF-16 or UTF-32,
//! with any line ending. Other bytes pass through unchanged, since names and passwords are bytes.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;
use std::time::Duration;

use crate::limits;

const CENTURY: Duration = Duration::from_secs(36_525 * 86_400);

/// The file's text, with `\n` between its lines.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(limits::TYPED_FILE + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limits::TYPED_FILE {
        return Err(io::Error::other("it is larger than 16 MiB"));
    }
    decode(&bytes)
}

pub fn decode(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let text = match bytes {
        [0xff, 0xfe, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => utf16(bytes, u16::from_be_bytes),
        _ => Some(bytes.to_vec()),
    };
    let text = text.filter(|text| !text.contains(&0));
    let text = text.ok_or_else(|| io::Error::other("it is not text; save it as UTF-8"))?;
    // Files that were joined with `cat` have a mark at the start of an inner line.
    let lines = text.split(|&byte| byte == b'\n').flat_map(|line| {
        let end = line
            .iter()
            .rposition(|&byte| byte != b'\r')
            .map_or(0, |last| last + 1);
        line[..end].split(|&byte| byte == b'\r')
    });
    let lines = lines.map(|line| line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(line));
    Ok(lines.collect::<Vec<_>>().join(&b'\n'))
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    let text: Result<String, _> = char::decode_utf16(units.iter().copied().map(unit)).collect();
    text.ok().map(String::into_bytes)
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<Vec<u8>> {
    let (units, []) = bytes.as_chunks() else {
        return None;
    };
    let text: Option<String> = units
        .iter()
        .copied()
        .map(unit)
        .map(char::from_u32)
        .collect();
    text.map(String::into_bytes)
}

/// The lines of decoded text, numbered from 1.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    (1..).zip(text.split(|&byte| byte == b'\n'))
}

/// A duration with its unit, such as `26h`, `14d` or `1h 30m`.
pub fn duration_with_unit(text: &str) -> Result<Duration, &'static str> {
    let duration = humantime::parse_duration(text)
        .map_err(|_| "give a number and a unit, such as 90s, 15m, 26h, 14d, 8w, 6M or 2y")?;
    if duration.is_zero() || duration > CENTURY {
        Err("give more than nothing, and at most 100 years")
    } else {
        Ok(duration)
    }
}

/// Each number in a duration, with the spaces around it, and the letters that follow it. Together
/// they are the whole text.
#[doc(hidden)]
pub fn duration_terms(text: &str) -> Vec<(&str, &str)> {
    let mut terms = Vec::new();
    let mut rest = text;
    while !rest.is_empty() {
        let (number, after) = rest.split_at(rest.find(char::is_alphabetic).unwrap_or(rest.len()));
        let unit_length = after
            .find(|c: char| !c.is_alphabetic())
            .unwrap_or(after.len());
        let (unit, after) = after.split_at(unit_length);
        terms.push((number, unit));
        rest = after;
    }
    terms
}

/// As `duration_with_unit`, where a bare number is seconds.
pub fn duration(text: &str) -> Result<Duration, &'static str> {
    let bare = text.parse::<f64>().is_ok();
    duration_with_unit(&format!("{text}{}", if bare { "s" } else { "" }))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let units = |text: &str| text.encode_utf16().collect::<Vec<_>>().into_iter();
        let forms: [Vec<u8>; 7] = [
            "pw é\nb".into(),
            "\u{feff}pw é\r\nb".into(),
            "pw é\rb".into(),
            units("\u{feff}pw é\r\nb")
                .flat_map(u16::to_le_bytes)
                .collect(),
            units("\u{feff}pw é\nb")
                .flat_map(u16::to_be_bytes)
                .collect(),
            units("pw é\nb").flat_map(u16::to_le_bytes).collect(),
            "\u{feff}pw é\nb"
                .chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect(),
        ];
        for form in forms {
            assert_eq!(decode(&form).unwrap(), "pw é\nb".as_bytes(), "{form:?}");
        }
    }

    #[test]
    fn other_encodings_stay_bytes_and_binary_is_refused() {
        assert_eq!(decode(b"caf\xe9").unwrap(), b"caf\xe9");
        assert!(decode(b"\xff\xfea").is_err());
        assert!(decode(b"ab\0c").is_err());
    }
}
