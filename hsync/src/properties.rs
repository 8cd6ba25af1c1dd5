//! Java's format for properties, as `Properties.load` reads it and `Properties.store` writes it.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::{Error, Result};

const BLANK: [char; 3] = [' ', '\t', '\x0c'];

/// It has no `Debug`, since it holds a password.
#[derive(Default)]
pub(super) struct Properties(BTreeMap<String, String>);

impl Properties {
    pub(super) fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(String::as_str)
    }

    pub(super) fn set(&mut self, key: &str, value: &str) {
        self.0.insert(key.to_owned(), value.to_owned());
    }

    pub(super) fn remove(&mut self, key: &str) {
        self.0.remove(key);
    }

    /// Takes the output of `user_text::decode`. What is not UTF-8 is Latin-1, as it is to Java.
    pub(super) fn parse(bytes: &[u8]) -> Result<Properties> {
        let latin1 = |_| bytes.iter().copied().map(char::from).collect();
        let text = str::from_utf8(bytes).map_or_else(latin1, str::to_owned);
        let mut lines = (1..).zip(text.split('\n').map(|line| line.trim_start_matches(BLANK)));
        let mut properties = Properties::default();
        while let Some((number, first)) = lines.next() {
            if first.is_empty() || first.starts_with(['#', '!']) {
                continue;
            }
            let (mut line, mut last) = (first.to_owned(), first);
            while last.chars().rev().take_while(|&c| c == '\\').count() % 2 == 1 {
                line.pop();
                last = lines.next().map_or("", |(_, next)| next);
                line.push_str(last);
            }
            let (key, value) = split(&line);
            let Some((key, value)) = unescape(key).zip(unescape(value)) else {
                let why = "\\u needs four hexadecimal digits; write a backslash as \\\\";
                return Err(Error::Usage(format!("line {number}: {why}")));
            };
            properties.0.insert(key, value);
        }
        Ok(properties)
    }

    /// ASCII, which every version of Java reads alike.
    pub(super) fn to_text(&self) -> String {
        let line = |(key, value): (&String, &String)| {
            format!("{}={}\n", escape(key, true), escape(value, false))
        };
        self.0.iter().map(line).collect()
    }
}

/// The key ends at the first `=`, `:` or blank that no backslash escapes.
fn split(line: &str) -> (&str, &str) {
    let mut escaped = false;
    let end = line.find(|c| {
        let ends = !escaped && (c == '=' || c == ':' || BLANK.contains(&c));
        escaped = !escaped && c == '\\';
        ends
    });
    let (key, rest) = line.split_at(end.unwrap_or(line.len()));
    let rest = rest.trim_start_matches(BLANK);
    (
        key,
        rest.strip_prefix(['=', ':'])
            .unwrap_or(rest)
            .trim_start_matches(BLANK),
    )
}

fn unescape(text: &str) -> Option<String> {
    let (mut chars, mut units) = (text.chars(), Vec::new());
    while let Some(c) = chars.next() {
        let c = match (c == '\\').then(|| chars.next()).flatten() {
            Some('u') => {
                let unit =
                    (0..4).try_fold(0, |sum, _| Some(sum * 16 + chars.next()?.to_digit(16)?));
                units.push(unit? as u16);
                continue;
            }
            Some('t') => '\t',
            Some('n') => '\n',
            Some('r') => '\r',
            Some('f') => '\x0c',
            other => other.unwrap_or(c),
        };
        units.extend_from_slice(c.encode_utf16(&mut [0; 2]));
    }
    Some(String::from_utf16_lossy(&units))
}

fn escape(text: &str, is_key: bool) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        match c {
            ' ' if is_key || escaped.is_empty() => escaped.push_str("\\ "),
            '\\' | '=' | ':' | '#' | '!' => escaped.extend(['\\', c]),
            ' '..='~' => escaped.push(c),
            _ => {
                for unit in c.encode_utf16(&mut [0; 2]) {
                    write!(escaped, "\\u{unit:04X}").expect("a string takes any text");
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
        let read = Properties::parse(text).unwrap().0;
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
        assert_eq!(Properties::parse(text.as_bytes()).unwrap().0, properties.0);
    }
}
