//! Reads what people write: durations, and files such as a configuration or a list of passwords.
//!
//! A file is read as any editor may have saved it: with a byte-order mark, in UTF-16 or UTF-32, and
//! with any line ending. Other bytes pass through unchanged, since names and passwords are bytes.

mod duration;

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

pub use self::duration::{duration, duration_terms, duration_with_unit};
use crate::limits;

const BYTE_ORDER_MARK: &str = "\u{feff}";

#[derive(Debug, thiserror::Error)]
enum UserTextError {
    #[error("it is larger than 16 MiB")]
    TooLarge,
    #[error("it is not text; save it as UTF-8")]
    NotText,
}

impl From<UserTextError> for io::Error {
    fn from(error: UserTextError) -> io::Error {
        io::Error::other(error)
    }
}

/// Reads a file and [`decode`]s it. It fails if the file is too large, without reading it all.
pub fn read(path: &Path) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(limits::USER_FILE + 1)
        .read_to_end(&mut bytes)?;
    if bytes.len() as u64 > limits::USER_FILE {
        return Err(UserTextError::TooLarge.into());
    }
    decode(&bytes)
}

/// The text in a file's bytes, without byte-order marks, and with `\n` between its lines. It fails
/// if the bytes are broken UTF-16 or UTF-32, or if the text has a NUL.
pub fn decode(bytes: &[u8]) -> io::Result<Vec<u8>> {
    let text = narrow(bytes).ok_or(UserTextError::NotText)?;
    if text.contains(&0) {
        return Err(UserTextError::NotText.into());
    }

    let mut lines = Vec::new();
    for mut stretch in text.split(|&byte| byte == b'\n') {
        // A `\r` before a `\n` belongs to that line ending. Any other ends a line by itself.
        while let Some(shorter) = stretch.strip_suffix(b"\r") {
            stretch = shorter;
        }
        for line in stretch.split(|&byte| byte == b'\r') {
            // Files that were joined with `cat` have a mark at the start of an inner line too.
            lines.push(
                line.strip_prefix(BYTE_ORDER_MARK.as_bytes())
                    .unwrap_or(line),
            );
        }
    }
    Ok(lines.join(&b'\n'))
}

/// The lines of decoded text, each with its number, which starts at 1.
pub fn lines(text: &[u8]) -> impl Iterator<Item = (usize, &[u8])> {
    (1..).zip(text.split(|&byte| byte == b'\n'))
}

/// Converts UTF-16 and UTF-32 to UTF-8, and leaves anything else as it is.
///
/// Each is known by its byte-order mark. UTF-16 without one is known by the zero byte in its first
/// character, which is nearly always ASCII.
fn narrow(bytes: &[u8]) -> Option<Vec<u8>> {
    match bytes {
        [0xff, 0xfe, 0, 0, ..] => from_utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xfe, 0xff, ..] => from_utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, ..] | [1..=255, 0, ..] => from_utf16(bytes, u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, 1..=255, ..] => from_utf16(bytes, u16::from_be_bytes),
        _ => Some(bytes.to_vec()),
    }
}

fn from_utf16(bytes: &[u8], read_unit: fn([u8; 2]) -> u16) -> Option<Vec<u8>> {
    let (units, left_over) = bytes.as_chunks();
    if !left_over.is_empty() {
        return None;
    }
    let mut text = String::new();
    for character in char::decode_utf16(units.iter().copied().map(read_unit)) {
        text.push(character.ok()?);
    }
    Some(text.into_bytes())
}

fn from_utf32(bytes: &[u8], read_unit: fn([u8; 4]) -> u32) -> Option<Vec<u8>> {
    let (units, left_over) = bytes.as_chunks();
    if !left_over.is_empty() {
        return None;
    }
    let mut text = String::new();
    for &unit in units {
        text.push(char::from_u32(read_unit(unit))?);
    }
    Some(text.into_bytes())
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
