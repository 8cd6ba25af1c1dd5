//! Reads JSON from a stream, one value at a time.
//!
//! No JSON library will do, for two reasons. What the PHP server writes is not valid JSON: a comma
//! may come before a closing bracket, a value may be missing, and strings are any bytes. And a
//! listing is one nested document of up to 8 GiB, which must be read in bounded memory, whatever
//! the server sends. This reader holds a single string or number, of bounded length, and does not
//! recurse.

use std::io::{self, BufRead};

use hbackup_proto_core::show;
use serde_bytes::ByteBuf;

use crate::limits;

const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// A simple value, or the start of one that holds others.
pub(crate) enum JsonValue {
    /// A string, or a number as it was written.
    Text(Vec<u8>),
    /// A `{` has been read. `next_key` yields the members.
    Object,
    /// A `[` has been read. `next_item` yields the items.
    Array,
    /// `null`, a boolean, or nothing at all.
    Other,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum JsonError {
    #[error(transparent)]
    Read(#[from] io::Error),
    #[error("the answer is not hsync's JSON; check the URL and the repository")]
    NotAnObject,
    #[error("it is larger than {}", show::size(*.0))]
    TooLarge(u64),
    #[error("the answer is malformed at byte {offset}: {fault}")]
    Malformed { offset: u64, fault: JsonFault },
}

/// What is wrong at one place in a document.
#[derive(Debug, thiserror::Error)]
pub(crate) enum JsonFault {
    #[error("`{}` is missing", char::from(*.0))]
    Missing(u8),
    #[error("a value is missing")]
    MissingValue,
    #[error("a number is missing")]
    MissingNumber,
    #[error("a value is longer than {}", show::size(limits::LONGEST_VALUE as u64))]
    LongValue,
    #[error("a string has a bad escape")]
    BadEscape,
    #[error("it is nested too deeply")]
    TooDeep,
    #[error("it ends too early")]
    EarlyEnd,
    #[error("there is more after its end")]
    LateEnd,
    #[error("`nodes` is not an array")]
    NodesNotAnArray,
    #[error("a node is not an object")]
    NodeNotAnObject,
}

/// A position in a document. The caller keeps track of the objects and arrays that are open.
pub(crate) struct JsonReader<R> {
    input: R,
    /// How many bytes have been read.
    offset: u64,
    most_bytes: u64,
    /// Whether the last thing read was an opening bracket, after which no comma is due.
    has_just_opened: bool,
    /// Whether a comma has come before a closing bracket, which gives the PHP server away.
    pub(crate) has_trailing_commas: bool,
}

impl<R: BufRead> JsonReader<R> {
    /// Reads the opening of a document, which must be an object of at most `most_bytes`.
    pub(crate) fn open_object(input: R, most_bytes: u64) -> Result<JsonReader<R>, JsonError> {
        let mut json = JsonReader {
            input,
            offset: 0,
            most_bytes,
            has_just_opened: true,
            has_trailing_commas: false,
        };
        // An editor's byte-order mark in a PHP file ends up in front of every answer.
        json.skip_while(|byte| byte.is_ascii_whitespace() || BYTE_ORDER_MARK.contains(&byte))?;
        if !json.skip_if_next(b'{')? {
            return Err(JsonError::NotAnObject);
        }
        Ok(json)
    }

    /// The next key of the open object, whose value must be read next. `None` closes the object.
    pub(crate) fn next_key(&mut self) -> Result<Option<Vec<u8>>, JsonError> {
        if !self.has_more_before(b'}')? {
            return Ok(None);
        }
        let key = self.string()?;
        self.expect(b':')?;
        Ok(Some(key))
    }

    /// The next item of the open array. `None` closes the array.
    pub(crate) fn next_item(&mut self) -> Result<Option<JsonValue>, JsonError> {
        if !self.has_more_before(b']')? {
            return Ok(None);
        }
        Ok(Some(self.value()?))
    }

    /// Reads the next value. Of an object or an array, it reads only the opening bracket.
    pub(crate) fn value(&mut self) -> Result<JsonValue, JsonError> {
        let container = match self.peek()? {
            Some(b'"') => return Ok(JsonValue::Text(self.string()?)),
            Some(b'{') => JsonValue::Object,
            Some(b'[') => JsonValue::Array,
            _ => return self.unquoted_value(),
        };
        self.has_just_opened = true;
        self.advance(1)?;
        Ok(container)
    }

    /// The next value if it is a string or a number. Any other is passed over.
    pub(crate) fn text(&mut self) -> Result<Option<Vec<u8>>, JsonError> {
        match self.value()? {
            JsonValue::Text(text) => return Ok(Some(text)),
            JsonValue::Other => {}
            container => self.skip_contents(container)?,
        }
        Ok(None)
    }

    /// As `text`, for a whole number. It may be quoted, and may have a fraction, which is dropped.
    pub(crate) fn integer(&mut self) -> Result<Option<i64>, JsonError> {
        let Some(text) = self.text()? else {
            return Ok(None);
        };
        let text = String::from_utf8_lossy(&text);
        if let Ok(number) = text.parse() {
            return Ok(Some(number));
        }
        match text.parse::<f64>() {
            Ok(number) if number.is_finite() => Ok(Some(number as i64)),
            _ => Err(self.malformed(JsonFault::MissingNumber)),
        }
    }

    /// Passes over the next value, with all that it holds.
    pub(crate) fn skip_value(&mut self) -> Result<(), JsonError> {
        self.text()?;
        Ok(())
    }

    /// Reads to the end, so that an answer that the server has broken off is not taken for whole.
    pub(crate) fn finish(&mut self) -> Result<(), JsonError> {
        match self.peek()? {
            Some(_) => Err(self.malformed(JsonFault::LateEnd)),
            None => Ok(()),
        }
    }

    /// The error for a fault at the present position.
    pub(crate) fn malformed(&self, fault: JsonFault) -> JsonError {
        JsonError::Malformed {
            offset: self.offset,
            fault,
        }
    }

    /// Passes over the rest of an object or an array that has just been opened.
    fn skip_contents(&mut self, container: JsonValue) -> Result<(), JsonError> {
        let mut open = vec![container];
        while let Some(innermost) = open.last() {
            match self.next_value_in(innermost)? {
                Some(JsonValue::Text(_) | JsonValue::Other) => {}
                Some(_) if open.len() == limits::MOST_LEVELS => {
                    return Err(self.malformed(JsonFault::TooDeep));
                }
                Some(inner) => open.push(inner),
                None => {
                    open.pop();
                }
            }
        }
        Ok(())
    }

    /// The next value in an open object or array. `None` closes that.
    fn next_value_in(&mut self, container: &JsonValue) -> Result<Option<JsonValue>, JsonError> {
        if matches!(container, JsonValue::Array) {
            return self.next_item();
        }
        match self.next_key()? {
            Some(_key) => Ok(Some(self.value()?)),
            None => Ok(None),
        }
    }

    /// Reads either the comma before another value, or the `closing` bracket.
    fn has_more_before(&mut self, closing: u8) -> Result<bool, JsonError> {
        let is_first = std::mem::take(&mut self.has_just_opened);
        if self.skip_if_next(closing)? {
            return Ok(false);
        }
        if is_first {
            return Ok(true);
        }
        self.expect(b',')?;
        if self.skip_if_next(closing)? {
            self.has_trailing_commas = true;
            return Ok(false);
        }
        Ok(true)
    }

    /// Reads a number or a keyword, or finds that the value has been left out.
    fn unquoted_value(&mut self) -> Result<JsonValue, JsonError> {
        let word =
            self.take_while(|byte| byte.is_ascii_alphanumeric() || b"+-.".contains(&byte))?;
        match &word[..] {
            b"" | b"null" | b"true" | b"false" => Ok(JsonValue::Other),
            [b'-' | b'0'..=b'9', ..] => Ok(JsonValue::Text(word)),
            _ => Err(self.malformed(JsonFault::MissingValue)),
        }
    }

    fn string(&mut self) -> Result<Vec<u8>, JsonError> {
        self.expect(b'"')?;
        let mut is_escaped = false;
        let raw = self.take_while(|byte| {
            let is_inside = is_escaped || byte != b'"';
            is_escaped = !is_escaped && byte == b'\\';
            is_inside
        })?;
        self.expect(b'"')?;
        if !raw.contains(&b'\\') {
            return Ok(raw);
        }
        // The library knows the escapes. It takes any other bytes too, if it is asked for bytes.
        let quoted = [b"\"", &raw[..], b"\""].concat();
        match serde_json::from_slice::<ByteBuf>(&quoted) {
            Ok(decoded) => Ok(decoded.into_vec()),
            Err(_) => Err(self.malformed(JsonFault::BadEscape)),
        }
    }

    /// Reads `byte`, which must come next after any white space.
    fn expect(&mut self, byte: u8) -> Result<(), JsonError> {
        match self.peek()? {
            Some(next) if next == byte => self.advance(1),
            Some(_) => Err(self.malformed(JsonFault::Missing(byte))),
            None => Err(self.malformed(JsonFault::EarlyEnd)),
        }
    }

    /// Reads `byte` if it comes next after any white space, and returns whether it did.
    fn skip_if_next(&mut self, byte: u8) -> Result<bool, JsonError> {
        let is_next = self.peek()? == Some(byte);
        if is_next {
            self.advance(1)?;
        }
        Ok(is_next)
    }

    /// Passes over white space, and returns the next byte without reading it.
    fn peek(&mut self) -> Result<Option<u8>, JsonError> {
        self.skip_while(|byte| byte.is_ascii_whitespace())
    }

    /// Passes over the bytes that match, and returns the first that does not without reading it.
    fn skip_while(&mut self, matches: impl Fn(u8) -> bool) -> Result<Option<u8>, JsonError> {
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                return Ok(None);
            }
            let len = buffer.iter().take_while(|&&byte| matches(byte)).count();
            let next = buffer.get(len).copied();
            self.advance(len)?;
            if next.is_some() {
                return Ok(next);
            }
        }
    }

    /// Reads the bytes that match. `matches` sees each byte once, in order.
    fn take_while(&mut self, mut matches: impl FnMut(u8) -> bool) -> Result<Vec<u8>, JsonError> {
        let mut taken = Vec::new();
        loop {
            let buffer = self.input.fill_buf()?;
            let len = buffer.iter().take_while(|&&byte| matches(byte)).count();
            let is_complete = len < buffer.len() || buffer.is_empty();
            taken.extend_from_slice(&buffer[..len]);
            if taken.len() > limits::LONGEST_VALUE {
                return Err(self.malformed(JsonFault::LongValue));
            }
            self.advance(len)?;
            if is_complete {
                return Ok(taken);
            }
        }
    }

    fn advance(&mut self, len: usize) -> Result<(), JsonError> {
        self.input.consume(len);
        self.offset += len as u64;
        if self.offset > self.most_bytes {
            return Err(JsonError::TooLarge(self.most_bytes));
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The members that are strings or numbers, read a byte at a time.
    fn members(text: &str) -> Result<Vec<String>, JsonError> {
        let input = io::BufReader::with_capacity(1, text.as_bytes());
        let mut json = JsonReader::open_object(input, 100)?;
        let mut found = Vec::new();
        while json.next_key()?.is_some() {
            if let Some(text) = json.text()? {
                found.push(String::from_utf8(text).unwrap());
            }
        }
        json.finish()?;
        Ok(found)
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
        for end in 0..text.len() {
            assert!(members(&text[..end]).is_err(), "{end}");
        }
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
