//! Parses a request line of the text protocol.

use hbackup_proto_core::{Address, RelPath, limits};

use crate::urlencoded::decode;

#[derive(Debug, PartialEq)]
pub(crate) enum Request<'a> {
    Pass(&'a [u8]),
    File(Address, RelPath),
    MakeDir(RelPath),
    MakeLink(RelPath, Vec<u8>),
    End,
    /// A field is missing.
    Incomplete,
    Invalid(String),
    Unknown,
}

fn split(text: &[u8]) -> Option<(&[u8], &[u8])> {
    let space = text.iter().position(|&byte| byte == b' ')?;
    Some((&text[..space], &text[space + 1..]))
}

fn name(field: &[u8]) -> Result<RelPath, String> {
    RelPath::normalize(&decode(field)).map_err(|why| format!("bad name: {why}"))
}

fn address(md5: &[u8], size: &[u8]) -> Result<Address, String> {
    let md5 = str::from_utf8(md5)
        .ok()
        .and_then(|hex| hex.parse().ok())
        .ok_or("bad md5")?;
    let digits = str::from_utf8(size)
        .ok()
        .filter(|text| text.bytes().all(|byte| byte.is_ascii_digit()));
    let size = digits
        .and_then(|text| text.parse().ok())
        .filter(|&size| size <= limits::FILE);
    Ok(Address {
        md5,
        size: size.ok_or("bad size, or over 16 TiB")?,
    })
}

impl Request<'_> {
    /// `line` has no newline.
    pub(crate) fn parse(line: &[u8]) -> Request<'_> {
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        let (word, rest) = split(line).unwrap_or((line, b""));
        let parsed = match (word, split(rest)) {
            (b"PASS", _) => Ok(Request::Pass(rest)),
            (b"END", _) => Ok(Request::End),
            (b"FILE", Some((md5, more))) => match split(more) {
                Some((size, field @ [_, ..])) => {
                    address(md5, size).and_then(|it| Ok(Request::File(it, name(field)?)))
                }
                _ => Ok(Request::Incomplete),
            },
            (b"MKDIR", _) if !rest.is_empty() => name(rest).map(Request::MakeDir),
            (b"MKLINK", Some((field, target @ [_, ..]))) => match decode(target) {
                target if target.len() > limits::TARGET || target.contains(&0) => {
                    Err("bad target".to_owned())
                }
                target => name(field).map(|path| Request::MakeLink(path, target)),
            },
            (b"FILE" | b"MKDIR" | b"MKLINK", _) => Ok(Request::Incomplete),
            _ => Ok(Request::Unknown),
        };
        parsed.unwrap_or_else(Request::Invalid)
    }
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
                Request::parse(line.as_bytes()),
                Request::MakeDir(RelPath::new("a/y z+").unwrap())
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
                matches!(Request::parse(line.as_bytes()), Request::Invalid(_)),
                "{line}"
            );
        }
    }
}
