//! One entry as one line of JSON.
//!
//! A manifest is named by the digest of these lines, and both ends of a backup compute that digest.
//! So an entry must always give exactly the same bytes: the order of the fields, their spelling and
//! when they are left out can never change.
//!
//! JSON strings must be Unicode, while names are any bytes. So each field that holds bytes has two
//! forms, of which a line has one: `path` for UTF-8, and `path_b64` for anything else.

mod decode;
mod encode;
mod ordinary;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

pub(super) use self::decode::decode;
pub(super) use self::encode::encode;
pub use self::encode::to_json;
use crate::{Md5, Sha256};

/// How a line spells the path of the root, which is otherwise empty.
const ROOT_PATH: &[u8] = b".";

/// A string that borrows from the line, unless it has escapes there. serde would always copy a
/// plain `Cow` that is inside an `Option`.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
struct JsonText<'a>(#[serde(borrow)] Cow<'a, str>);

/// The fields of a line, in their order. `docs/store.md` says which kind of entry has which.
///
/// serde quotes the names of this type and of `Attribute` in its errors.
#[derive(Default, Serialize, Deserialize)]
struct Line<'a> {
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    path: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    path_b64: Option<JsonText<'a>>,
    #[serde(rename = "type")]
    kind: &'a str,
    /// Four octal digits.
    mode: &'a str,
    uid: u32,
    gid: u32,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    user: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    group: Option<JsonText<'a>>,
    mtime: i64,
    mtime_ns: u32,

    // Only files have these.
    #[serde(skip_serializing_if = "Option::is_none")]
    size: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    md5: Option<Md5>,
    #[serde(skip_serializing_if = "Option::is_none")]
    sha256: Option<Sha256>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    sparse: bool,

    // Only symlinks have these.
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    target: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    target_b64: Option<JsonText<'a>>,

    // Only devices have these.
    #[serde(skip_serializing_if = "Option::is_none")]
    major: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    minor: Option<u32>,

    // Only skipped entries have this.
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    reason: Option<JsonText<'a>>,

    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    hardlink: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    hardlink_b64: Option<JsonText<'a>>,
    #[serde(borrow, default, skip_serializing_if = "Vec::is_empty")]
    xattrs: Vec<Attribute<'a>>,
}

/// An extended attribute in a line.
#[derive(Serialize, Deserialize)]
struct Attribute<'a> {
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    name: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    name_b64: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value: Option<JsonText<'a>>,
    #[serde(borrow, skip_serializing_if = "Option::is_none")]
    value_b64: Option<JsonText<'a>>,
}
