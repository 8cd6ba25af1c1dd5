//! A short cut for the lines of ordinary files and directories, which are nearly all there are.
//!
//! Such a line has its fields in the usual order, no spaces, no escapes, no attributes and no hard
//! link. It is read and written here several times as fast as serde does it. Anything else is left
//! to serde, which defines the format: a test shows that the two agree.

use crate::entry::owner_name;
use crate::{Content, Entry, Kind, Meta, Mtime, RelPath};

/// Parses a line if it is an ordinary one. `None` does not mean that the line is invalid.
pub(super) fn decode(line: &str) -> Option<Entry> {
    let mut line = LineScanner { rest: line };
    let path = RelPath::new(line.text(r#"{"path":""#)?).ok()?;
    let is_file = line.skip(r#","type":"file""#);
    if !is_file && !line.skip(r#","type":"dir""#) {
        return None;
    }
    let meta = decode_meta(&mut line)?;
    let mut kind = Kind::Dir;
    if is_file {
        let content = Content {
            size: line.number(r#","size":"#)?,
            md5: line.hex_digits(r#","md5":""#, 32)?.parse().ok()?,
            sha256: line.hex_digits(r#","sha256":""#, 64)?.parse().ok()?,
        };
        let sparse = false;
        kind = Kind::File { content, sparse };
    }
    let is_ordinary = line.rest == "}" && !path.is_root();
    is_ordinary.then(|| Entry::new(path, kind, meta))
}

fn decode_meta(line: &mut LineScanner<'_>) -> Option<Meta> {
    // The fields are evaluated in the order in which they are written here.
    Some(Meta {
        mode: u32::from_str_radix(line.text(r#","mode":""#)?, 8).ok()?,
        uid: line.number(r#","uid":"#)?,
        gid: line.number(r#","gid":"#)?,
        user: line.text(r#","user":""#).map(owner_name::shared),
        group: line.text(r#","group":""#).map(owner_name::shared),
        mtime: Mtime {
            secs: line.number(r#","mtime":"#)?,
            nanos: line.number(r#","mtime_ns":"#)?,
        },
        xattrs: Vec::new(),
    })
}

/// Takes a line apart from its start. Each method is given all that must come before a value, and
/// takes nothing unless that and the value are there.
struct LineScanner<'a> {
    rest: &'a str,
}

impl<'a> LineScanner<'a> {
    #[inline]
    fn skip(&mut self, expected: &str) -> bool {
        let Some(rest) = self.rest.strip_prefix(expected) else {
            return false;
        };
        self.rest = rest;
        true
    }

    /// A string without escapes, up to its closing quote.
    #[inline]
    fn text(&mut self, before: &str) -> Option<&'a str> {
        let start = self.rest.strip_prefix(before)?;
        let len = memchr::memchr(b'"', start.as_bytes())?;
        let text = &start[..len];
        if needs_escapes(text) {
            return None;
        }
        self.rest = &start[len + 1..];
        Some(text)
    }

    /// A string of `len` bytes, which the caller must check to be digits.
    #[inline]
    fn hex_digits(&mut self, before: &str, len: usize) -> Option<&'a str> {
        let (digits, rest) = self.rest.strip_prefix(before)?.split_at_checked(len)?;
        self.rest = rest.strip_prefix('"')?;
        Some(digits)
    }

    /// A whole number that is not negative. JSON allows it no leading zero.
    #[inline]
    fn number<T: TryFrom<u64>>(&mut self, before: &str) -> Option<T> {
        let start = self.rest.strip_prefix(before)?;
        let len = start.bytes().position(|byte| !byte.is_ascii_digit())?;
        let (digits, rest) = start.split_at(len);
        if len > 1 && digits.starts_with('0') {
            return None;
        }
        let number = T::try_from(digits.parse().ok()?).ok()?;
        self.rest = rest;
        Some(number)
    }
}

/// Whether JSON cannot have `text` between quotes as it is.
fn needs_escapes(text: &str) -> bool {
    // A loop without an early exit lets the compiler use vector instructions.
    let mut needs_any = false;
    for byte in text.bytes() {
        needs_any |= (byte < b' ') | (byte == b'"') | (byte == b'\\');
    }
    needs_any
}

/// Appends the entry's line without its newline, if that is an ordinary one. Returns whether it is.
pub(super) fn encode(entry: &Entry, mode: &[u8; 4], lines: &mut Vec<u8>) -> bool {
    let Some(path) = path_if_ordinary(entry) else {
        return false;
    };
    let meta = &entry.meta;
    let mut line = LineBuilder { lines };
    line.text(r#"{"path":""#, path.as_bytes());
    line.text(r#","type":""#, entry.kind.word().as_bytes());
    line.text(r#","mode":""#, mode);
    line.number(r#","uid":"#, meta.uid);
    line.number(r#","gid":"#, meta.gid);
    if let Some(user) = &meta.user {
        line.text(r#","user":""#, user.as_bytes());
    }
    if let Some(group) = &meta.group {
        line.text(r#","group":""#, group.as_bytes());
    }
    line.number(r#","mtime":"#, meta.mtime.secs);
    line.number(r#","mtime_ns":"#, meta.mtime.nanos);
    if let Some(content) = entry.content() {
        line.number(r#","size":"#, content.size);
        line.digest(r#","md5":""#, &content.md5.0);
        line.digest(r#","sha256":""#, &content.sha256.0);
    }
    lines.push(b'}');
    true
}

fn path_if_ordinary(entry: &Entry) -> Option<&str> {
    let meta = &entry.meta;
    let path = str::from_utf8(entry.path.as_bytes()).ok()?;
    let is_ordinary = matches!(entry.kind, Kind::Dir | Kind::File { sparse: false, .. })
        && entry.hardlink.is_none()
        && meta.xattrs.is_empty()
        && !path.is_empty()
        && !needs_escapes(path)
        && !meta.user.as_deref().is_some_and(needs_escapes)
        && !meta.group.as_deref().is_some_and(needs_escapes);
    is_ordinary.then_some(path)
}

/// The counterpart of [`LineScanner`].
struct LineBuilder<'a> {
    lines: &'a mut Vec<u8>,
}

impl LineBuilder<'_> {
    #[inline]
    fn text(&mut self, before: &str, text: &[u8]) {
        self.lines.extend_from_slice(before.as_bytes());
        self.lines.extend_from_slice(text);
        self.lines.push(b'"');
    }

    #[inline]
    fn number(&mut self, before: &str, number: impl itoa::Integer) {
        self.lines.extend_from_slice(before.as_bytes());
        let mut buffer = itoa::Buffer::new();
        let digits = buffer.format(number);
        self.lines.extend_from_slice(digits.as_bytes());
    }

    #[inline]
    fn digest(&mut self, before: &str, digest: &[u8]) {
        let mut buffer = [0; 64];
        let digits = &mut buffer[..2 * digest.len()];
        faster_hex::hex_encode(digest, digits).expect("two digits a byte");
        self.text(before, digits);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::super::decode::decode_any;
    use super::super::encode::{encode_any, octal_digits};
    use super::*;
    use crate::strategies::{listing, seeded};

    /// What a damaged or foreign line may have at any place.
    const INSERTIONS: [&str; 14] = [
        "", "0", "9", "-", "+", ".", "e", "A", " ", "\"", "\\", "\\n", "\t", "é",
    ];

    fn line_by_serde(entry: &Entry) -> String {
        let mut line = Vec::new();
        encode_any(entry, &octal_digits(entry.meta.mode), &mut line);
        String::from_utf8(line).unwrap()
    }

    proptest! {
        #![proptest_config(seeded())]

        #[test]
        fn the_short_cut_writes_what_serde_does(entries in listing(), group in ".{0,3}") {
            for mut entry in entries {
                entry.meta.group = Some(group.as_str().into());
                let mut line = Vec::new();
                if encode(&entry, &octal_digits(entry.meta.mode), &mut line) {
                    prop_assert_eq!(line, line_by_serde(&entry).into_bytes());
                } else {
                    prop_assert!(line.is_empty());
                }
            }
        }
    }

    #[test]
    fn the_short_cut_reads_no_line_otherwise_than_serde_does() {
        let content = Content::of(b"abc");
        let sparse = false;
        for kind in [Kind::Dir, Kind::File { content, sparse }] {
            let meta = Meta {
                mode: 0o644,
                uid: u32::MAX,
                user: Some("u".into()),
                group: Some("g".into()),
                ..Meta::default()
            };
            let entry = Entry::new(RelPath::new("a/b").unwrap(), kind, meta);
            let line = line_by_serde(&entry);
            assert!(encode(&entry, b"0644", &mut Vec::new()));
            assert_eq!(decode(&line), Some(entry));

            for start in 0..=line.len() {
                for end in start..=line.len().min(start + 3) {
                    for inserted in INSERTIONS {
                        let changed = [&line[..start], inserted, &line[end..]].concat();
                        if let Some(entry) = decode(&changed) {
                            assert_eq!(decode_any(&changed).ok(), Some(entry), "{changed}");
                        }
                    }
                }
            }
        }
    }
}
