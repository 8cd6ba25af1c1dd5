//! Turns a line, which may be damaged or hostile, back into an entry.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::{Attribute, JsonText, Line, ROOT_PATH, ordinary};
use crate::entry::owner_name;
use crate::manifest::error::LineError;
use crate::{Content, Entry, Kind, Meta, Mtime, RelPath, Xattr};

/// Parses a line without its newline. The entry is valid by itself, but whether it fits into its
/// listing is left to the caller.
pub(in crate::manifest) fn decode(bytes: &[u8]) -> Result<Entry, LineError> {
    let text = str::from_utf8(bytes)?;
    let entry = match ordinary::decode(text) {
        Some(entry) => entry,
        None => decode_any(text)?,
    };
    if let Err(fault) = entry.check() {
        return Err(LineError::Entry {
            path: entry.path,
            fault,
        });
    }
    Ok(entry)
}

/// Parses a line of any form.
pub(super) fn decode_any(text: &str) -> Result<Entry, LineError> {
    let mut line: Line<'_> = serde_json::from_str(text)?;
    let kind = take_kind(&mut line)?;
    let meta = Meta {
        mode: u32::from_str_radix(line.mode, 8).map_err(|_| LineError::Mode)?,
        uid: line.uid,
        gid: line.gid,
        user: line.user.map(|JsonText(name)| owner_name::shared(&name)),
        group: line.group.map(|JsonText(name)| owner_name::shared(&name)),
        mtime: Mtime {
            secs: line.mtime,
            nanos: line.mtime_ns,
        },
        xattrs: xattrs_of(line.xattrs)?,
    };
    let mut hardlink = None;
    if line.hardlink.is_some() || line.hardlink_b64.is_some() {
        hardlink = Some(path_of(line.hardlink, line.hardlink_b64)?);
    }
    Ok(Entry {
        path: path_of(line.path, line.path_b64)?,
        kind,
        meta,
        hardlink,
    })
}

/// Takes the fields that belong to the line's type. Those of other types are ignored.
fn take_kind(line: &mut Line<'_>) -> Result<Kind, LineError> {
    let kind = match line.kind {
        "dir" => Kind::Dir,
        "fifo" => Kind::Fifo,
        "file" => Kind::File {
            content: Content {
                md5: required(line.md5)?,
                size: required(line.size)?,
                sha256: required(line.sha256)?,
            },
            sparse: line.sparse,
        },
        "symlink" => Kind::Symlink {
            target: bytes_of(line.target.take(), line.target_b64.take())?,
        },
        "char" => Kind::Char {
            major: required(line.major)?,
            minor: required(line.minor)?,
        },
        "block" => Kind::Block {
            major: required(line.major)?,
            minor: required(line.minor)?,
        },
        "skipped" => Kind::Skipped {
            reason: match line.reason.take() {
                Some(JsonText(reason)) => reason.into_owned(),
                None => String::new(),
            },
        },
        _ => return Err(LineError::UnknownType),
    };
    Ok(kind)
}

/// A field that the line's type must have.
fn required<T>(field: Option<T>) -> Result<T, LineError> {
    field.ok_or(LineError::UnknownType)
}

fn xattrs_of(attributes: Vec<Attribute<'_>>) -> Result<Vec<Xattr>, LineError> {
    let mut xattrs = Vec::with_capacity(attributes.len());
    for attribute in attributes {
        xattrs.push(Xattr {
            name: bytes_of(attribute.name, attribute.name_b64)?,
            value: bytes_of(attribute.value, attribute.value_b64)?,
        });
    }
    Ok(xattrs)
}

fn path_of(
    plain: Option<JsonText<'_>>,
    base64: Option<JsonText<'_>>,
) -> Result<RelPath, LineError> {
    let bytes = bytes_of(plain, base64)?;
    if bytes == ROOT_PATH {
        return Ok(RelPath::root());
    }
    Ok(RelPath::new(bytes)?)
}

/// The bytes of a field that has two forms. Exactly one of them must be there.
fn bytes_of(
    plain: Option<JsonText<'_>>,
    base64: Option<JsonText<'_>>,
) -> Result<Vec<u8>, LineError> {
    match (plain, base64) {
        (Some(JsonText(text)), None) => Ok(text.into_owned().into_bytes()),
        (None, Some(JsonText(text))) => Ok(BASE64_STANDARD.decode(text.as_bytes())?),
        _ => Err(LineError::NotOneForm),
    }
}
