//! Reads JSON from a stream, one value at a time, as loosely as the PHP server writes it: a comma
//! may come before a closing bracket, a value may be missing, and strings are any bytes.

use std::io::{self, BufRead};

use hbackup_proto_core::show;
use serde_bytes::ByteBuf;

use super::limits;

pub(super) enum JsonValue {
    /// A string, or a number as it was written.
    Text(Vec<u8>),
    /// `{` has been read; `next_key` goes on.
    Object,
    /// `[` has been read; `next_item` goes on.
    Array,
    /// `null`, a boolean, or nothing at all.
    Other,
}

pub(super) struct JsonReader<R> {
    input: R,
    offset: u64,
    most: u64,
    /// Whether the last thing read was an opening bracket, after which no comma is due.
    just_opened: bool,
    pub(super) has_trailing_commas: bool,
}

impl<R: BufRead> JsonReader<R> {
    /// Reads the opening of a document of at most `most` bytes, which must be an object.
    pub(super) fn object(input: R, most: u64) -> io::Result<JsonReader<R>> {
        let mut json = JsonReader {
            input,
            offset: 0,
            most,
            just_opened: true,
            has_trailing_commas: false,
        };
        // An editor's byte-order mark in a PHP file ends up in front of every answer.
        json.pass(
            |byte| byte.is_ascii_whitespace() || b"\xef\xbb\xbf".contains(&byte),
            None,
        )?;
        if json.eat(b'{')? {
            Ok(json)
        } else {
            Err(io::Error::other(
                "the answer is not hsync's JSON; check the URL and the repository",
            ))
        }
    }

    pub(super) fn malformed(&self, why: &str) -> io::Error {
        io::Error::other(format!(
            "the answer is malformed at byte {}: {why}",
            self.offset
        ))
    }

    fn advance(&mut self, amount: usize) -> io::Result<()> {
        self.input.consume(amount);
        self.offset += amount as u64;
        if self.offset > self.most {
            return Err(io::Error::other(format!(
                "it is larger than {}",
                show::size(self.most)
            )));
        }
        Ok(())
    }

    /// Passes over the bytes that are `wanted`, and shows the first that is not.
    fn pass(
        &mut self,
        mut wanted: impl FnMut(u8) -> bool,
        mut keep: Option<&mut Vec<u8>>,
    ) -> io::Result<Option<u8>> {
        loop {
            let buffer = self.input.fill_buf()?;
            let amount = buffer
                .iter()
                .position(|&byte| !wanted(byte))
                .unwrap_or(buffer.len());
            let next = buffer.get(amount).copied();
            if let Some(kept) = &mut keep {
                kept.extend_from_slice(&buffer[..amount]);
                if kept.len() > limits::STRING {
                    let most = show::size(limits::STRING as u64);
                    return Err(self.malformed(&format!("a value is longer than {most}")));
                }
            }
            self.advance(amount)?;
            if next.is_some() || amount == 0 {
                return Ok(next);
            }
        }
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        self.pass(|byte| byte.is_ascii_whitespace(), None)
    }

    fn eat(&mut self, byte: u8) -> io::Result<bool> {
        let is_next = self.peek()? == Some(byte);
        self.advance(usize::from(is_next)).map(|()| is_next)
    }

    fn expect(&mut self, byte: u8) -> io::Result<()> {
        match self.peek()? {
            Some(next) if next == byte => self.advance(1),
            Some(_) => Err(self.malformed(&format!("`{}` is missing", char::from(byte)))),
            None => Err(self.malformed("it ends too early")),
        }
    }

    fn string(&mut self) -> io::Result<Vec<u8>> {
        self.expect(b'"')?;
        let (mut raw, mut escaped) = (Vec::new(), false);
        let is_inside = |byte| {
            let is_inside = escaped || byte != b'"';
            escaped = !escaped && byte == b'\\';
            is_inside
        };
        self.pass(is_inside, Some(&mut raw))?;
        self.expect(b'"')?;
        if !raw.contains(&b'\\') {
            return Ok(raw);
        }
        let decoded = serde_json::from_slice(&[b"\"", &raw[..], b"\""].concat());
        decoded
            .map(ByteBuf::into_vec)
            .map_err(|_| self.malformed("a string has a bad escape"))
    }

    /// Whether another member comes before `closing`.
    fn has_more(&mut self, closing: u8) -> io::Result<bool> {
        let is_first = std::mem::take(&mut self.just_opened);
        if self.eat(closing)? {
            return Ok(false);
        } else if is_first {
            return Ok(true);
        }
        self.expect(b',')?;
        let is_trailing = self.eat(closing)?;
        self.has_trailing_commas |= is_trailing;
        Ok(!is_trailing)
    }

    /// The next key of the open object, whose value must be read next; `None` closes the object.
    pub(super) fn next_key(&mut self) -> io::Result<Option<Vec<u8>>> {
        if !self.has_more(b'}')? {
            return Ok(None);
        }
        let key = self.string()?;
        self.expect(b':').map(|()| Some(key))
    }

    /// The next item of the open array; `None` closes the array.
    pub(super) fn next_item(&mut self) -> io::Result<Option<JsonValue>> {
        if self.has_more(b']')? {
            self.value().map(Some)
        } else {
            Ok(None)
        }
    }

    pub(super) fn value(&mut self) -> io::Result<JsonValue> {
        match self.peek()? {
            Some(b'"') => self.string().map(JsonValue::Text),
            Some(opening @ (b'{' | b'[')) => {
                self.just_opened = true;
                self.advance(1).map(|()| {
                    if opening == b'{' {
                        JsonValue::Object
                    } else {
                        JsonValue::Array
                    }
                })
            }
            _ => {
                let mut word = Vec::new();
                let is_bare = |byte: u8| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte);
                self.pass(is_bare, Some(&mut word))?;
                match &word[..] {
                    b"" | b"null" | b"true" | b"false" => Ok(JsonValue::Other),
                    [b'-' | b'0'..=b'9', ..] => Ok(JsonValue::Text(word)),
                    _ => Err(self.malformed("a value is missing")),
                }
            }
        }
    }

    /// The next value if it is a string or a number. Any other is passed over.
    pub(super) fn text(&mut self) -> io::Result<Option<Vec<u8>>> {
        let mut open = match self.value()? {
            JsonValue::Text(text) => return Ok(Some(text)),
            JsonValue::Other => return Ok(None),
            container => vec![container],
        };
        while let Some(innermost) = open.last() {
            let next = match innermost {
                JsonValue::Array => self.next_item()?,
                _ => self.next_key()?.map(|_| self.value()).transpose()?,
            };
            match next {
                Some(JsonValue::Text(_) | JsonValue::Other) => {}
                Some(_) if open.len() == limits::DEPTH => {
                    return Err(self.malformed("it is nested too deeply"));
                }
                Some(container) => open.push(container),
                None => drop(open.pop()),
            }
        }
        Ok(None)
    }

    /// The next value as a whole number, which may be quoted or have a fraction.
    pub(super) fn integer(&mut self) -> io::Result<Option<i64>> {
        let Some(text) = self.text()? else {
            return Ok(None);
        };
        let text = String::from_utf8_lossy(&text);
        let rounded = || {
            text.parse()
                .ok()
                .filter(|it: &f64| it.is_finite())
                .map(|it| it as i64)
        };
        let number = text.parse().ok().or_else(rounded);
        number
            .map(Some)
            .ok_or_else(|| self.malformed("a number is missing"))
    }

    /// Reads to the end, so that an answer that the server broke off is not taken for whole.
    pub(super) fn finish(&mut self) -> io::Result<()> {
        self.peek()?.map_or(Ok(()), |_| {
            Err(self.malformed("there is more after its end"))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The members that are strings or numbers, read a byte at a time.
    fn members(text: &str) -> io::Result<Vec<String>> {
        let mut json = JsonReader::object(io::BufReader::with_capacity(1, text.as_bytes()), 100)?;
        let mut found = Vec::new();
        while json.next_key()?.is_some() {
            found.extend(json.text()?.map(|text| String::from_utf8(text).unwrap()));
        }
        json.finish().map(|()| found)
    }

    #[test]
    fn loose_json_is_read() {
        let text = r#" {"a" :1,"b":[{"c":[],},2,],"d":,"e":"\\\"\/\ud83d\ude00\\",} "#;
        assert_eq!(
            members(&format!("\u{feff}{text}")).unwrap(),
            ["1", "\\\"/😀\\"]
        );
    }

    #[test]
    fn no_part_of_a_document_passes_for_the_whole() {
        let text = r#"{"a":[{"b":"c\"",},],"d":12,}"#;
        assert!(members(text).is_ok());
        (0..text.len()).for_each(|end| assert!(members(&text[..end]).is_err(), "{end}"));
    }

    #[test]
    fn broken_and_oversized_documents_are_refused() {
        let long = format!("{{{}}}", " ".repeat(100));
        for text in [
            "[]",
            "{,}",
            r#"{"a":1 "b":2}"#,
            r#"{"a":[}}"#,
            r#"{"a":"\x"}"#,
            "{}x",
            &long,
        ] {
            assert!(members(text).is_err(), "{text}");
        }
    }
}
