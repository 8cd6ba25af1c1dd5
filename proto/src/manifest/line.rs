//! One entry as one line of JSON. A manifest is named by the digest of these lines, and both ends
//! of a backup compute it, so the order and spelling of the fields never change.

use std::borrow::Cow;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};

use super::Error;
use crate::{Content, Entry, Kind, Md5, Meta, Mtime, RelPath, Sha256, Xattr, show};

/// A string that borrows from the line where it has no escapes.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct Str<'a>(#[serde(borrow)] Cow<'a, str>);

type Field<'a> = Option<Str<'a>>;

#[derive(Default, Serialize, Deserialize)]
struct Line<'a> {
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    path: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    path_b64: Field<'a>,
    #[serde(rename = "type")]
    kind: &'a str,
    mode: &'a str,
    uid: u32,
    gid: u32,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    user: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    group: Field<'a>,
    mtime: i64,
    mtime_ns: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    md5: Option<Md5>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<Sha256>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    sparse: bool,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    target: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    target_b64: Field<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    major: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    minor: Option<u32>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    reason: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    hardlink: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    hardlink_b64: Field<'a>,
    #[serde(borrow, default, skip_serializing_if = "Vec::is_empty")]
    xattrs: Vec<Attribute<'a>>,
}

#[derive(Serialize, Deserialize)]
struct Attribute<'a> {
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    name: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    name_b64: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value: Field<'a>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value_b64: Field<'a>,
}

fn borrowed(text: &str) -> Str<'_> {
    Str(text.into())
}

/// Bytes as their plain field or, where they are not UTF-8, as their base64 field.
fn split(bytes: &[u8]) -> (Field<'_>, Field<'_>) {
    match str::from_utf8(bytes) {
        Ok(text) => (Some(borrowed(text)), None),
        Err(_) => (None, Some(Str(BASE64_STANDARD.encode(bytes).into()))),
    }
}

fn unsplit(plain: Field<'_>, base64: Field<'_>) -> Result<Vec<u8>, String> {
    match (plain, base64) {
        (Some(text), None) => Ok(text.0.into_owned().into_bytes()),
        (None, Some(text)) => BASE64_STANDARD
            .decode(&*text.0)
            .map_err(|error| error.to_string()),
        _ => Err("a field is missing, or is there in both forms".to_owned()),
    }
}

fn spelled(path: &RelPath) -> &[u8] {
    if path.is_root() {
        b"."
    } else {
        path.as_bytes()
    }
}

fn unspelled(bytes: Vec<u8>) -> Result<RelPath, String> {
    match &bytes[..] {
        b"." => Ok(RelPath::root()),
        _ => RelPath::new(bytes).map_err(|error| format!("a path is invalid: {error}")),
    }
}

fn attribute(xattr: &Xattr) -> Attribute<'_> {
    let ((name, name_b64), (value, value_b64)) = (split(&xattr.name), split(&xattr.value));
    Attribute {
        name,
        name_b64,
        value,
        value_b64,
    }
}

fn with_line<T>(entry: &Entry, then: impl FnOnce(&Line<'_>) -> T) -> T {
    let Entry {
        path,
        kind,
        meta,
        hardlink,
    } = entry;
    let mode = [9, 6, 3, 0].map(|shift| b'0' + (meta.mode >> shift & 7) as u8);
    let mut line = Line {
        kind: kind.word(),
        mode: str::from_utf8(&mode).unwrap_or_default(),
        uid: meta.uid,
        gid: meta.gid,
        user: meta.user.as_deref().map(borrowed),
        group: meta.group.as_deref().map(borrowed),
        mtime: meta.mtime.secs,
        mtime_ns: meta.mtime.nanos,
        xattrs: meta.xattrs.iter().map(attribute).collect(),
        ..Line::default()
    };
    (line.path, line.path_b64) = split(spelled(path));
    if let Some(first) = hardlink {
        (line.hardlink, line.hardlink_b64) = split(spelled(first));
    }
    match kind {
        Kind::Dir | Kind::Fifo => {}
        Kind::File {
            content: Content { md5, size, sha256 },
            sparse,
        } => {
            (line.size, line.md5, line.sha256) = (Some(*size), Some(*md5), Some(*sha256));
            line.sparse = *sparse;
        }
        Kind::Unhashed { size } => line.size = Some(*size),
        Kind::Symlink { target } => (line.target, line.target_b64) = split(target),
        Kind::Char { major, minor } | Kind::Block { major, minor } => {
            (line.major, line.minor) = (Some(*major), Some(*minor));
        }
        Kind::Skipped { reason } => line.reason = Some(borrowed(reason)),
    }
    then(&line)
}

/// Appends the entry's line, with its newline.
pub(super) fn encode(entry: &Entry, lines: &mut Vec<u8>) {
    with_line(entry, |line| serde_json::to_writer(&mut *lines, line))
        .expect("a line is plain data");
    lines.push(b'\n');
}

/// The entry for a report: its line, where `path` is always present.
pub fn to_json(entry: &Entry) -> Map<String, Value> {
    let Ok(Value::Object(mut object)) = with_line(entry, |line| serde_json::to_value(line)) else {
        unreachable!("a line is an object of plain data")
    };
    show::put_bytes(&mut object, "path", spelled(&entry.path));
    object
}

pub(super) fn decode(bytes: &[u8]) -> Result<Entry, Error> {
    let text = str::from_utf8(bytes).map_err(|error| Error::Line(error.to_string()))?;
    let line = serde_json::from_str(text).map_err(|error| Error::Line(error.to_string()))?;
    let entry = entry_of(line).map_err(Error::Line)?;
    entry
        .validate()
        .map_err(|why| Error::Line(format!("{}: {why}", entry.path)))?;
    Ok(entry)
}

fn entry_of(line: Line<'_>) -> Result<Entry, String> {
    let kind = match (
        line.kind,
        line.md5,
        line.size,
        line.sha256,
        line.major.zip(line.minor),
    ) {
        ("dir", ..) => Kind::Dir,
        ("fifo", ..) => Kind::Fifo,
        ("file", Some(md5), Some(size), Some(sha256), _) => Kind::File {
            content: Content { md5, size, sha256 },
            sparse: line.sparse,
        },
        ("symlink", ..) => Kind::Symlink {
            target: unsplit(line.target, line.target_b64)?,
        },
        ("char", .., Some((major, minor))) => Kind::Char { major, minor },
        ("block", .., Some((major, minor))) => Kind::Block { major, minor },
        ("skipped", ..) => Kind::Skipped {
            reason: line.reason.map(|r| r.0.into()).unwrap_or_default(),
        },
        _ => return Err("its type is unknown, or lacks a field".to_owned()),
    };
    let xattr = |a: Attribute<'_>| -> Result<Xattr, String> {
        Ok(Xattr {
            name: unsplit(a.name, a.name_b64)?,
            value: unsplit(a.value, a.value_b64)?,
        })
    };
    let meta = Meta {
        mode: u32::from_str_radix(line.mode, 8).map_err(|_| "its mode is not octal")?,
        uid: line.uid,
        gid: line.gid,
        user: line.user.map(|name| name.0.into()),
        group: line.group.map(|name| name.0.into()),
        mtime: Mtime {
            secs: line.mtime,
            nanos: line.mtime_ns,
        },
        xattrs: line
            .xattrs
            .into_iter()
            .map(xattr)
            .collect::<Result<_, _>>()?,
    };
    let hardlink = match (line.hardlink, line.hardlink_b64) {
        (None, None) => None,
        (plain, base64) => Some(unspelled(unsplit(plain, base64)?)?),
    };
    Ok(Entry {
        path: unspelled(unsplit(line.path, line.path_b64)?)?,
        kind,
        meta,
        hardlink,
    })
}
