//! Parses a request line of the text protocol: a word, and fields with one space before each.

use hbackup_proto_core::{Address, PathError, RelPath, limits};

use crate::urlencoded::decode;

/// One request. A name or a target is URL-encoded in the line, and decoded here.
#[derive(Debug, PartialEq)]
pub(crate) enum TextRequest<'a> {
    /// `PASS password`
    Pass(&'a [u8]),
    /// `FILE md5 size name`
    File(Address, RelPath),
    /// `MKDIR name`
    MakeDir(RelPath),
    /// `MKLINK name target`
    MakeLink(RelPath, Vec<u8>),
    /// `END`
    End,
    /// A field is missing.
    Incomplete,
    Invalid(InvalidField),
    /// The first word is none of these.
    Unknown,
}

/// The client gets this after `ERROR`, and the session goes on.
#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum InvalidField {
    #[error("bad name: {0}")]
    Name(PathError),
    #[error("bad md5")]
    Md5,
    #[error("bad size, or over 16 TiB")]
    Size,
    #[error("bad target")]
    Target,
}

impl TextRequest<'_> {
    /// `line` has no newline, but may end in a carriage return.
    pub(crate) fn parse(line: &[u8]) -> TextRequest<'_> {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let (word, fields) = split_at_space(line);
        let parsed = match word {
            b"PASS" => Ok(TextRequest::Pass(fields)),
            b"FILE" => parse_file(fields),
            b"MKDIR" => parse_make_dir(fields),
            b"MKLINK" => parse_make_link(fields),
            b"END" => Ok(TextRequest::End),
            _ => Ok(TextRequest::Unknown),
        };
        parsed.unwrap_or_else(TextRequest::Invalid)
    }
}

fn parse_file(fields: &[u8]) -> Result<TextRequest<'_>, InvalidField> {
    let (md5, rest) = split_at_space(fields);
    let (size, name) = split_at_space(rest);
    if name.is_empty() {
        return Ok(TextRequest::Incomplete);
    }
    let address = Address {
        md5: parse_text(md5).ok_or(InvalidField::Md5)?,
        size: parse_size(size)?,
    };
    Ok(TextRequest::File(address, parse_name(name)?))
}

fn parse_make_dir(name: &[u8]) -> Result<TextRequest<'_>, InvalidField> {
    if name.is_empty() {
        return Ok(TextRequest::Incomplete);
    }
    Ok(TextRequest::MakeDir(parse_name(name)?))
}

fn parse_make_link(fields: &[u8]) -> Result<TextRequest<'_>, InvalidField> {
    let (name, target) = split_at_space(fields);
    if target.is_empty() {
        return Ok(TextRequest::Incomplete);
    }
    let target = decode(target);
    if target.len() > limits::TARGET || target.contains(&0) {
        return Err(InvalidField::Target);
    }
    Ok(TextRequest::MakeLink(parse_name(name)?, target))
}

/// What comes before the first space, and what comes after it. Without a space, that is empty.
fn split_at_space(text: &[u8]) -> (&[u8], &[u8]) {
    match text.iter().position(|&byte| byte == b' ') {
        Some(space) => (&text[..space], &text[space + 1..]),
        None => (text, b""),
    }
}

/// Every spelling of a name gives the same path, and one that could leave `data/` is refused.
fn parse_name(field: &[u8]) -> Result<RelPath, InvalidField> {
    RelPath::normalize(&decode(field)).map_err(InvalidField::Name)
}

fn parse_size(field: &[u8]) -> Result<u64, InvalidField> {
    // Rust's own parser would also take a plus sign.
    let is_digits = field.iter().all(u8::is_ascii_digit);
    match parse_text(field) {
        Some(size) if is_digits && size <= limits::FILE => Ok(size),
        _ => Err(InvalidField::Size),
    }
}

fn parse_text<T: std::str::FromStr>(field: &[u8]) -> Option<T> {
    str::from_utf8(field).ok()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_spelling_of_a_name_is_the_same_name() {
        for line in [
            "MKDIR a/y+z%2B",
            "MKDIR a%2Fy%20z%2b",
            "MKDIR /a//./y+z%2B/\r",
        ] {
            assert_eq!(
                TextRequest::parse(line.as_bytes()),
                TextRequest::MakeDir(RelPath::new("a/y z+").unwrap())
            );
        }
    }

    #[test]
    fn bad_fields_are_invalid() {
        let md5 = "0".repeat(32);
        let sizes = [
            "-1",
            "+1",
            "1x",
            "",
            "99999999999999999999999",
            "17592186044417",
        ];
        let files = sizes.map(|size| format!("FILE {md5} {size} a"));
        let others = [
            "FILE 00 1 a",
            "MKDIR %2e%2e/a",
            "MKDIR a%00",
            "MKLINK a/../b c",
            "MKLINK a %00",
        ];
        for line in files.iter().map(String::as_str).chain(others) {
            assert!(
                matches!(TextRequest::parse(line.as_bytes()), TextRequest::Invalid(_)),
                "{line}"
            );
        }
    }
}
