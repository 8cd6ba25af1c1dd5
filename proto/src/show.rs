//! The one way to show names, sizes and times, so that every command reads alike and no name can
//! drive a terminal or forge a log line.

use std::fmt::{self, Write};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::Duration;

use base64::prelude::{BASE64_STANDARD, Engine};
use jiff::Timestamp;
use serde_json::{Map, Value};

use crate::{Entry, Kind, Mtime};

/// Bytes as text: control characters and invalid UTF-8 become `\xNN`.
pub struct Text<'a>(pub &'a [u8]);

impl<'a> Text<'a> {
    pub fn path(path: &'a Path) -> Text<'a> {
        Text(path.as_os_str().as_bytes())
    }
}

fn moves_text(c: char) -> bool {
    c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

impl fmt::Display for Text<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.0.len());
        let escape = |text: &mut String, bytes: &[u8]| {
            bytes
                .iter()
                .try_for_each(|byte| write!(text, "\\x{byte:02x}"))
        };
        for part in self.0.utf8_chunks() {
            for c in part.valid().chars() {
                if moves_text(c) {
                    escape(&mut text, c.encode_utf8(&mut [0; 4]).as_bytes())?;
                } else {
                    text.push(c);
                }
            }
            escape(&mut text, part.invalid())?;
        }
        f.pad(&text)
    }
}

/// As `Text`, for where the text is a key and two names must never read alike: a backslash that would
/// pass for the start of an escape becomes `\x5c`.
#[doc(hidden)]
pub fn distinctly(bytes: &[u8]) -> String {
    let mut escaped = Vec::with_capacity(bytes.len());
    for (at, &byte) in bytes.iter().enumerate() {
        match bytes[at..] {
            [
                b'\\',
                b'x',
                b'0'..=b'9' | b'a'..=b'f',
                b'0'..=b'9' | b'a'..=b'f',
                ..,
            ] => {
                escaped.extend_from_slice(br"\x5c");
            }
            _ => escaped.push(byte),
        }
    }
    Text(&escaped).to_string()
}

/// An operating system's message, without its number.
pub fn cause(error: &std::io::Error) -> String {
    let text = error.to_string();
    text.rsplit_once(" (os error ")
        .map_or(&text[..], |(message, _)| message)
        .to_owned()
}

pub fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().iec().to_string()
}

/// A number with its noun: `1 file`, `2 files`.
pub fn count(number: u64, noun: &str) -> String {
    match (
        number,
        noun.strip_suffix('y').filter(|stem| !stem.ends_with('a')),
    ) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{number} {stem}ies"),
        (_, None) => format!("{number} {noun}s"),
    }
}

/// `3 files (1.5 KiB)`.
pub fn files(number: u64, bytes: u64) -> String {
    format!("{} ({})", count(number, "file"), size(bytes))
}

pub fn duration(duration: Duration) -> String {
    match duration.as_secs() {
        0..60 => format!("{:.1}s", duration.as_secs_f64()),
        secs @ 60..3600 => format!("{}m {}s", secs / 60, secs % 60),
        secs @ 3600..172_800 => format!("{}h {}m", secs / 3600, secs % 3600 / 60),
        secs => format!("{}d {}h", secs / 86_400, secs % 86_400 / 3600),
    }
}

pub fn time(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%SZ").to_string()
}

/// A file's time; as seconds since 1970 where it lies outside the calendar.
pub fn mtime(mtime: Mtime) -> String {
    Timestamp::from_second(mtime.secs).map_or_else(|_| format!("@{}", mtime.secs), time)
}

/// The ten characters of `ls -l`.
pub fn mode(entry: &Entry) -> String {
    let mut text = String::from(match entry.kind {
        Kind::Dir => 'd',
        Kind::File { .. } | Kind::Unhashed { .. } => '-',
        Kind::Symlink { .. } => 'l',
        Kind::Fifo => 'p',
        Kind::Char { .. } => 'c',
        Kind::Block { .. } => 'b',
        Kind::Skipped { .. } => '?',
    });
    for (shift, special, letters) in [
        (6, 0o4000, "-xSs"),
        (3, 0o2000, "-xSs"),
        (0, 0o1000, "-xTt"),
    ] {
        let bits = entry.meta.mode >> shift;
        text.push(if bits & 4 != 0 { 'r' } else { '-' });
        text.push(if bits & 2 != 0 { 'w' } else { '-' });
        let last = (bits & 1) as usize + 2 * usize::from(entry.meta.mode & special != 0);
        text.push_str(&letters[last..=last]);
    }
    text
}

/// Lines up `rows` in columns two spaces apart. The columns named in `right` are right-aligned.
pub fn table(rows: &[Vec<String>], right: &[usize]) -> Vec<String> {
    let width = |column: usize| {
        rows.iter()
            .filter_map(|row| row.get(column))
            .map(|cell| cell.chars().count())
            .max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let cells = row
            .iter()
            .zip(&widths)
            .enumerate()
            .map(|(column, (cell, &width))| {
                if right.contains(&column) {
                    format!("{cell:>width$}")
                } else {
                    format!("{cell:width$}")
                }
            });
        cells.collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect()
}

/// Puts `bytes` into a JSON object as the string `key`. Where they are not UTF-8 that string is
/// approximate, and `<key>_b64` holds them exactly.
pub fn put_bytes(object: &mut Map<String, Value>, key: &str, bytes: &[u8]) {
    if str::from_utf8(bytes).is_err() {
        object.insert(format!("{key}_b64"), BASE64_STANDARD.encode(bytes).into());
    }
    object.insert(key.to_owned(), String::from_utf8_lossy(bytes).into());
}

/// Reads what `put_bytes` wrote.
pub fn get_bytes(object: &Map<String, Value>, key: &str) -> Option<Vec<u8>> {
    match object.get(&format!("{key}_b64")) {
        Some(exact) => BASE64_STANDARD.decode(exact.as_str()?).ok(),
        None => Some(object.get(key)?.as_str()?.into()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Meta, RelPath};

    #[test]
    fn names_cannot_drive_a_terminal() {
        let shown = Text(b"a\x1b[2J\n\xff\xc2\x9b\xe6\x96\x87").to_string();
        assert_eq!(shown, "a\\x1b[2J\\x0a\\xff\\xc2\\x9b\u{6587}");
    }

    #[test]
    fn names_that_read_alike_can_be_told_apart() {
        let names: [&[u8]; 5] = [b"\xff", br"\xff", br"\x5cxff", b"\\\xff", br"a\b"];
        assert_eq!(
            names.map(distinctly),
            [r"\xff", r"\x5cxff", r"\x5cx5cxff", r"\\xff", r"a\b"]
        );
    }

    #[test]
    fn any_time_can_be_shown() {
        assert_eq!(mtime(Mtime { secs: -1, nanos: 0 }), "1969-12-31 23:59:59Z");
        assert_eq!(
            mtime(Mtime {
                secs: i64::MAX,
                nanos: 0
            }),
            "@9223372036854775807"
        );
    }

    #[test]
    fn modes_read_as_in_ls() {
        let entry = Entry::new(
            RelPath::root(),
            Kind::Dir,
            Meta {
                mode: 0o7741,
                ..Meta::default()
            },
        );
        assert_eq!(mode(&entry), "drwsr-S--t");
    }

    #[test]
    fn nouns_take_their_plural() {
        assert_eq!(
            [count(1, "file"), count(2, "entry"), count(0, "day")],
            ["1 file", "2 entries", "0 days"]
        );
    }
}
