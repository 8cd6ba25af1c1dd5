//! The one way to show names, sizes and times, so that every command reads alike, and so that no
//! name can drive a terminal or forge a line in a log.

mod json;
mod table;

use std::io;
use std::time::Duration;

use jiff::Timestamp;

pub use self::json::{get_bytes, put_bytes};
pub use self::table::table;
pub use crate::escape::Text;
#[doc(hidden)]
pub use crate::escape::distinctly;
use crate::{Entry, Kind, Mtime};

// These are in seconds.
const MINUTE: u64 = 60;
const HOUR: u64 = 60 * MINUTE;
const DAY: u64 = 24 * HOUR;

const SETUID: u32 = 0o4000;
const SETGID: u32 = 0o2000;
const STICKY: u32 = 0o1000;

/// An operating system's message, without the ` (os error 2)` that Rust appends.
pub fn cause(error: &io::Error) -> String {
    let mut text = error.to_string();
    if let Some(number_start) = text.rfind(" (os error ") {
        text.truncate(number_start);
    }
    text
}

/// A number of bytes in binary units: `1.5 KiB`.
pub fn size(bytes: u64) -> String {
    bytesize::ByteSize(bytes).display().iec().to_string()
}

/// A number with its noun: `1 file`, `2 files`, `2 entries`, `2 days`.
pub fn count(number: u64, noun: &str) -> String {
    if number == 1 {
        return format!("1 {noun}");
    }
    match noun.strip_suffix('y') {
        Some(stem) if !stem.ends_with('a') => format!("{number} {stem}ies"),
        _ => format!("{number} {noun}s"),
    }
}

/// A number of files with their size: `3 files (1.5 KiB)`.
pub fn files(number: u64, bytes: u64) -> String {
    format!("{} ({})", count(number, "file"), size(bytes))
}

/// A duration in at most two units: `4.2s`, `3m 5s`, `26h 0m`, `9d 1h`.
pub fn duration(duration: Duration) -> String {
    let seconds = duration.as_secs();
    if seconds < MINUTE {
        format!("{:.1}s", duration.as_secs_f64())
    } else if seconds < HOUR {
        format!("{}m {}s", seconds / MINUTE, seconds % MINUTE)
    } else if seconds < 2 * DAY {
        format!("{}h {}m", seconds / HOUR, seconds % HOUR / MINUTE)
    } else {
        format!("{}d {}h", seconds / DAY, seconds % DAY / HOUR)
    }
}

/// A time in UTC, to the second: `2026-12-21 03:00:00Z`.
pub fn time(time: Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M:%SZ").to_string()
}

/// A file's time. One that lies outside the calendar is shown as `@` and the seconds since 1970.
pub fn mtime(mtime: Mtime) -> String {
    match Timestamp::from_second(mtime.secs) {
        Ok(timestamp) => time(timestamp),
        Err(_) => format!("@{}", mtime.secs),
    }
}

/// An entry's type and permissions, as the ten characters of `ls -l`.
pub fn mode(entry: &Entry) -> String {
    let mode = entry.meta.mode;
    let mut text = String::from(type_letter(&entry.kind));
    // The owner, the group and the others have three bits each. The letter for "execute" also
    // shows a special bit, and is a capital if that is set alone.
    for (shift, special_bit, special_letter) in
        [(6, SETUID, 's'), (3, SETGID, 's'), (0, STICKY, 't')]
    {
        let bits = mode >> shift;
        text.push(if bits & 0o4 != 0 { 'r' } else { '-' });
        text.push(if bits & 0o2 != 0 { 'w' } else { '-' });
        let may_execute = bits & 0o1 != 0;
        if mode & special_bit == 0 {
            text.push(if may_execute { 'x' } else { '-' });
        } else if may_execute {
            text.push(special_letter);
        } else {
            text.push(special_letter.to_ascii_uppercase());
        }
    }
    text
}

fn type_letter(kind: &Kind) -> char {
    match kind {
        Kind::Dir => 'd',
        Kind::File { .. } | Kind::Unhashed { .. } => '-',
        Kind::Symlink { .. } => 'l',
        Kind::Fifo => 'p',
        Kind::Char { .. } => 'c',
        Kind::Block { .. } => 'b',
        Kind::Skipped { .. } => '?',
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Meta, RelPath};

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
