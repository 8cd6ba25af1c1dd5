//! The one way to show names, sizes and times, so that every command reads alike and no name can
//! drive a terminal or forge a log line.

mod json;
mod table;

use std::time::Duration;

use jiff::Timestamp;

pub use self::json::{get_bytes, put_bytes};
pub use self::table::table;
pub use crate::escape::Text;
#[doc(hidden)]
pub use crate::escape::distinctly;
use crate::{Entry, Kind, Mtime};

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
