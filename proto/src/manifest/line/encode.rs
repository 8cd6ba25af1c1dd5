//! Turns an entry into its line. The line borrows from the entry, so that an ordinary one is
//! written without allocating.

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Map, Value};

use super::{Attribute, JsonText, Line, ROOT_PATH, ordinary};
use crate::{Entry, Kind, RelPath, Xattr, show};

/// Appends the entry's line to `lines`, with its newline.
pub(in crate::manifest) fn encode(entry: &Entry, lines: &mut Vec<u8>) {
    let mode = octal_digits(entry.meta.mode);
    if !ordinary::encode(entry, &mode, lines) {
        encode_any(entry, &mode, lines);
    }
    lines.push(b'\n');
}

/// Appends the line of any entry whose mode has these digits, without its newline.
pub(super) fn encode_any(entry: &Entry, mode: &[u8; 4], lines: &mut Vec<u8>) {
    serde_json::to_writer(lines, &line_of(entry, mode)).expect("a line is plain data");
}

/// An entry as a report shows it. It has the fields of its line, except that `path` is there even
/// beside `path_b64`, so that a script can rely on it.
pub fn to_json(entry: &Entry) -> Map<String, Value> {
    let mode = octal_digits(entry.meta.mode);
    let Ok(Value::Object(mut object)) = serde_json::to_value(line_of(entry, &mode)) else {
        unreachable!("a line is an object of plain data")
    };
    show::put_bytes(&mut object, "path", path_bytes(&entry.path));
    object
}

/// The line of an entry whose mode has these digits.
fn line_of<'a>(entry: &'a Entry, mode: &'a [u8; 4]) -> Line<'a> {
    let meta = &entry.meta;
    let mut line = Line {
        kind: entry.kind.word(),
        mode: str::from_utf8(mode).unwrap_or_default(),
        uid: meta.uid,
        gid: meta.gid,
        user: meta.user.as_deref().map(borrowed),
        group: meta.group.as_deref().map(borrowed),
        mtime: meta.mtime.secs,
        mtime_ns: meta.mtime.nanos,
        xattrs: meta.xattrs.iter().map(attribute_of).collect(),
        ..Line::default()
    };
    (line.path, line.path_b64) = text_or_base64(path_bytes(&entry.path));
    if let Some(first_name) = &entry.hardlink {
        (line.hardlink, line.hardlink_b64) = text_or_base64(path_bytes(first_name));
    }
    match &entry.kind {
        Kind::Dir | Kind::Fifo => {}
        Kind::File { content, sparse } => {
            line.size = Some(content.size);
            line.md5 = Some(content.md5);
            line.sha256 = Some(content.sha256);
            line.sparse = *sparse;
        }
        Kind::Unhashed { size } => line.size = Some(*size),
        Kind::Symlink { target } => (line.target, line.target_b64) = text_or_base64(target),
        Kind::Char { major, minor } | Kind::Block { major, minor } => {
            line.major = Some(*major);
            line.minor = Some(*minor);
        }
        Kind::Skipped { reason } => line.reason = Some(borrowed(reason)),
    }
    line
}

fn attribute_of(xattr: &Xattr) -> Attribute<'_> {
    let (name, name_b64) = text_or_base64(&xattr.name);
    let (value, value_b64) = text_or_base64(&xattr.value);
    Attribute {
        name,
        name_b64,
        value,
        value_b64,
    }
}

/// The two forms of a field that holds bytes: the plain one, and the one in base64. The first is
/// filled if the bytes are UTF-8, and otherwise the second.
fn text_or_base64(bytes: &[u8]) -> (Option<JsonText<'_>>, Option<JsonText<'_>>) {
    match str::from_utf8(bytes) {
        Ok(text) => (Some(borrowed(text)), None),
        Err(_) => (None, Some(JsonText(BASE64_STANDARD.encode(bytes).into()))),
    }
}

fn borrowed(text: &str) -> JsonText<'_> {
    JsonText(text.into())
}

fn path_bytes(path: &RelPath) -> &[u8] {
    if path.is_root() {
        ROOT_PATH
    } else {
        path.as_bytes()
    }
}

/// A mode as `{:04o}` would format it, without allocating.
pub(super) fn octal_digits(mode: u32) -> [u8; 4] {
    let digit = |shift: u32| b'0' + ((mode >> shift) & 0o7) as u8;
    [digit(9), digit(6), digit(3), digit(0)]
}
