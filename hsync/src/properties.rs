//! Java's format for properties, as `Properties.load` reads it and `Properties.store` writes it.
//! The Java client and `hsync` can therefore work in each other's clones.

use std::collections::BTreeMap;
use std::str::Chars;

/// What Java takes for white space within a line.
const BLANKS: [char; 3] = [' ', '\t', '\x0c'];

/// Values by their keys. It has no `Debug`, since it may hold a password.
#[derive(Default)]
pub(crate) struct Properties {
    values: BTreeMap<String, String>,
}

/// The only mistake that the format allows.
#[derive(Debug, thiserror::Error)]
#[error("line {line_number}: \\u needs four hexadecimal digits; write a backslash as \\\\")]
pub(crate) struct BadEscape {
    line_number: usize,
}

/// The two sides of a line, which differ in the spaces that need an escape.
#[derive(PartialEq)]
enum LinePart {
    Key,
    Value,
}

impl Properties {
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        self.values.get(key).map(String::as_str)
    }

    /// The value without the blanks that an editor may leave. An empty one counts as none.
    pub(crate) fn trimmed(&self, key: &str) -> Option<&str> {
        let value = self.get(key)?.trim();
        if value.is_empty() { None } else { Some(value) }
    }

    /// The items of a value that has commas between them.
    pub(crate) fn list(&self, key: &str) -> impl Iterator<Item = &str> {
        let items = self.get(key).unwrap_or_default().split(',');
        items.map(str::trim).filter(|item| !item.is_empty())
    }

    pub(crate) fn set(&mut self, key: &str, value: &str) {
        self.values.insert(key.to_owned(), value.to_owned());
    }

    pub(crate) fn remove(&mut self, key: &str) {
        self.values.remove(key);
    }

    /// Parses the output of `user_text::decode`. A text that is not UTF-8 is taken for Latin-1, as
    /// it is by Java.
    pub(crate) fn parse(bytes: &[u8]) -> Result<Properties, BadEscape> {
        let text = match str::from_utf8(bytes) {
            Ok(text) => text.to_owned(),
            Err(_) => bytes.iter().copied().map(char::from).collect(),
        };
        let lines = text.split('\n').map(|line| line.trim_start_matches(BLANKS));
        let mut lines = lines.zip(1..);
        let mut properties = Properties::default();
        while let Some((first, line_number)) = lines.next() {
            if first.is_empty() || first.starts_with(['#', '!']) {
                continue;
            }
            let line = join_continued(first, lines.by_ref().map(|(line, _number)| line));
            let (key, value) = split_at_separator(&line);
            let key = unescape(key).ok_or(BadEscape { line_number })?;
            let value = unescape(value).ok_or(BadEscape { line_number })?;
            properties.values.insert(key, value);
        }
        Ok(properties)
    }

    /// The text of a properties file. It is ASCII, which every version of Java reads alike.
    pub(crate) fn to_text(&self) -> String {
        let mut text = String::new();
        for (key, value) in &self.values {
            let key = escape(key, LinePart::Key);
            let value = escape(value, LinePart::Value);
            text += &format!("{key}={value}\n");
        }
        text
    }
}

/// Joins `first` with as many of the `following` lines as continue it.
fn join_continued<'a>(first: &'a str, mut following: impl Iterator<Item = &'a str>) -> String {
    let mut joined = first.to_owned();
    let mut last = first;
    while is_continued(last) {
        joined.pop();
        last = following.next().unwrap_or_default();
        joined.push_str(last);
    }
    joined
}

/// Whether a line ends in a backslash that is not itself escaped.
fn is_continued(line: &str) -> bool {
    let backslashes = line.chars().rev().take_while(|&c| c == '\\').count();
    backslashes % 2 == 1
}

/// Splits a line into its key and its value. The key ends at the first `=`, `:` or blank that no
/// backslash escapes.
fn split_at_separator(line: &str) -> (&str, &str) {
    let mut is_escaped = false;
    for (at, c) in line.char_indices() {
        if !is_escaped && (c == '=' || c == ':' || BLANKS.contains(&c)) {
            let rest = line[at..].trim_start_matches(BLANKS);
            let value = rest.strip_prefix(['=', ':']).unwrap_or(rest);
            return (&line[..at], value.trim_start_matches(BLANKS));
        }
        is_escaped = !is_escaped && c == '\\';
    }
    (line, "")
}

/// Decodes the escapes in `text`, or returns `None` for a bad `\u`. It works in UTF-16, since one
/// character may be written as two such escapes.
fn unescape(text: &str) -> Option<String> {
    let mut chars = text.chars();
    let mut units = Vec::new();
    while let Some(mut c) = chars.next() {
        if c == '\\' {
            c = match chars.next() {
                Some('u') => {
                    units.push(read_hex_unit(&mut chars)?);
                    continue;
                }
                Some('t') => '\t',
                Some('n') => '\n',
                Some('r') => '\r',
                Some('f') => '\x0c',
                Some(escaped) => escaped,
                None => '\\',
            };
        }
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    Some(String::from_utf16_lossy(&units))
}

/// Reads the four hexadecimal digits that follow a `\u`.
fn read_hex_unit(chars: &mut Chars<'_>) -> Option<u16> {
    let mut unit = 0;
    for _ in 0..4 {
        let digit = chars.next()?.to_digit(16)?;
        unit = unit * 16 + digit as u16;
    }
    Some(unit)
}

fn escape(text: &str, part: LinePart) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        match c {
            // A space would end a key, and would be dropped from the start of a value.
            ' ' if part == LinePart::Key || escaped.is_empty() => escaped.push_str("\\ "),
            '\\' | '=' | ':' | '#' | '!' => escaped.extend(['\\', c]),
            ' '..='~' => escaped.push(c),
            _ => {
                for unit in c.encode_utf16(&mut [0; 2]) {
                    escaped += &format!("\\u{unit:04X}");
                }
            }
        }
    }
    escaped
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_line_is_read() {
        let text = b"#c\\\n ! c\nurl=http\\://h/x\n a : b\nc d\\\n   e\nf\ng\\ h=\\u00e9\xe9\\\\\n";
        let read = Properties::parse(text).unwrap().values;
        let read: Vec<_> = read
            .iter()
            .map(|(key, value)| (&key[..], &value[..]))
            .collect();
        assert_eq!(
            read,
            [
                ("a", "b"),
                ("c", "de"),
                ("f", ""),
                ("g h", "éé\\"),
                ("url", "http://h/x")
            ]
        );
    }

    #[test]
    fn what_is_written_is_read_back() {
        let mut properties = Properties::default();
        for text in ["", " a b ", "#!=:\\", "\n\r\t\0", "é文😀", "\\u12"] {
            properties.set(text, text);
        }
        let text = properties.to_text();
        assert!(text.is_ascii());
        assert_eq!(
            Properties::parse(text.as_bytes()).unwrap().values,
            properties.values
        );
    }
}
