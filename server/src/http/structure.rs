//! hsync's `structure`: a tree of JSON nodes, in which a folder has its children under `nodes`.
//!
//! A tree may have millions of nodes, so none is built in memory. The text of each is written as
//! the walk meets it, and only the number of folders that are still open is remembered.

use std::io::Write;

use axum::http::header;
use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::{Entry, Kind, Mtime, RelPath, show};

use super::params::Params;
use super::response::ResponseWriter;
use super::view::{ALL_LEVELS, ItemChildren, View, ViewItem};
use super::{HttpError, Result};

pub(super) const JSON: &str = "application/json; charset=utf-8";
/// The specification has `modified` in milliseconds, and the PHP server in seconds, so a smaller
/// number than this is taken as seconds. As milliseconds it is in 1973, and as seconds in 5138.
const LEAST_MILLISECONDS: u64 = 100_000_000_000;

/// The parameters of a request.
pub(super) struct StructureQuery {
    path: RelPath,
    /// How many levels below `path` are listed.
    levels: usize,
    /// Only files that were modified after this time are listed. It is in milliseconds.
    modified_after: Option<i64>,
    /// Whether each node starts a line, and is indented.
    beautify: bool,
}

impl StructureQuery {
    pub(super) fn of(params: &Params) -> Result<StructureQuery> {
        let levels = match params.parsed::<i64>("depth", "a number")? {
            None | Some(-1) => ALL_LEVELS,
            Some(depth) => depth.try_into().map_err(|_| {
                HttpError::bad_request("the parameter `depth` must be 0 or more, or -1 for all")
            })?,
        };
        let modified_after =
            match params.parsed("modified", "seconds or milliseconds since 1970")? {
                None | Some(0) => None,
                // All of that second is left out.
                Some(seconds @ ..LEAST_MILLISECONDS) => Some(seconds as i64 * 1000 + 999),
                Some(milliseconds) => Some(milliseconds.try_into().unwrap_or(i64::MAX)),
            };
        let is_turned_off = matches!(params.bytes("beautify"), Some(b"0" | b"false"));
        Ok(StructureQuery {
            path: params.path("path")?,
            levels,
            modified_after,
            beautify: params.has("beautify") && !is_turned_off,
        })
    }

    pub(super) fn answer(&self, view: &View, response: &mut ResponseWriter) -> Result<()> {
        let top = view.find(&self.path)?;
        response.header(header::CONTENT_TYPE, JSON);
        let mut writer = NodeWriter {
            view,
            top_depth: self.path.depth(),
            beautify: self.beautify,
            open_folders: 0,
            needs_comma: false,
            text: Vec::new(),
        };
        view.walk(&top, self.levels, &mut |item, children| {
            if self.leaves_out(item) {
                return response.check_connected();
            }
            response.write(writer.node(item, children)?)
        })?;
        response.write(writer.end())
    }

    /// The top node is always listed, since the answer would otherwise be no JSON.
    fn leaves_out(&self, item: &ViewItem) -> bool {
        let Some(modified_after) = self.modified_after else {
            return false;
        };
        matches!(item.entry.kind, Kind::File { .. } | Kind::Unhashed { .. })
            && item.path != self.path
            && milliseconds(item.entry.meta.mtime) <= modified_after
    }
}

/// Makes the text for the items of a walk, one after another.
struct NodeWriter<'a> {
    view: &'a View,
    /// The depth of the top node's path.
    top_depth: usize,
    beautify: bool,
    /// How many nodes still lack the end of their `nodes`.
    open_folders: usize,
    /// Whether the innermost of those has a child already.
    needs_comma: bool,
    /// The text that was made last. Its room is used again.
    text: Vec<u8>,
}

impl NodeWriter<'_> {
    /// The text that closes the folders which have ended, and then that of `item`.
    fn node(&mut self, item: &ViewItem, children: ItemChildren) -> Result<&[u8]> {
        let level = item.path.depth() - self.top_depth;
        self.text.clear();
        self.close_folders_down_to(level);
        if self.needs_comma {
            self.text.push(b',');
        }
        if self.beautify && level > 0 {
            self.text.push(b'\n');
            self.text.extend(std::iter::repeat_n(b' ', 2 * level));
        }

        self.text.push(b'{');
        put_fields(&mut self.text, self.view, item)?;
        match children {
            ItemChildren::ComeNext => {
                self.text.extend_from_slice(br#","nodes":["#);
                self.open_folders += 1;
                self.needs_comma = false;
            }
            ItemChildren::NotListed => {
                self.text.push(b'}');
                self.needs_comma = true;
            }
        }
        Ok(&self.text)
    }

    /// The text that follows the last node.
    fn end(&mut self) -> &[u8] {
        self.text.clear();
        self.close_folders_down_to(0);
        self.text.push(b'\n');
        &self.text
    }

    fn close_folders_down_to(&mut self, level: usize) {
        while self.open_folders > level {
            self.text.extend_from_slice(b"]}");
            self.open_folders -= 1;
            self.needs_comma = true;
        }
    }
}

/// Writes all of a node's fields but `nodes`, with no comma after the last.
fn put_fields(text: &mut Vec<u8>, view: &View, item: &ViewItem) -> Result<()> {
    put_string(text, "name", item.path.file_name());
    if let Kind::Symlink { target } = &item.entry.kind {
        put_string(text, "link", target);
        put_string(text, "target", target);
        // The Java client makes a link only of type `d`, and crashes on one that dangles. It passes
        // over a node with no type only if that has no time either.
        if view.behind(item)?.is_none() {
            text.pop_if(|last| *last == b',');
            return Ok(());
        }
        put_string(text, "type", b"d");
    } else {
        put_type_and_permissions(text, &item.entry);
    }
    write!(
        text,
        r#""modified":{}"#,
        milliseconds(item.entry.meta.mtime)
    )
    .ok();
    Ok(())
}

/// `entry` is a file or a directory.
fn put_type_and_permissions(text: &mut Vec<u8>, entry: &Entry) {
    let mut permissions = show::mode(entry).into_bytes();
    if entry.is_dir() {
        put_string(text, "type", b"d");
    } else {
        put_string(text, "type", b"f");
        write!(text, r#""size":{},"#, entry.size()).ok();
        // hsync has an `r` for a regular file, where `ls` has a dash.
        permissions[0] = b'r';
    }
    put_string(text, "perms", &permissions);
    put_owner(
        text,
        "permsOwner",
        entry.meta.user.as_deref(),
        entry.meta.uid,
    );
    put_owner(
        text,
        "permsGroup",
        entry.meta.group.as_deref(),
        entry.meta.gid,
    );
}

/// A user or group without a name goes by its number.
fn put_owner(text: &mut Vec<u8>, key: &str, name: Option<&str>, id: u32) {
    match name {
        Some(name) => put_string(text, key, name.as_bytes()),
        None => put_string(text, key, id.to_string().as_bytes()),
    }
}

/// Writes a field and its comma. Bytes that are not UTF-8 are approximate there, and exact in a
/// field `KEY_b64`. That is what `show::put_bytes` does, but without a map for each node.
fn put_string(text: &mut Vec<u8>, key: &str, bytes: &[u8]) {
    if str::from_utf8(bytes).is_err() {
        write!(text, r#""{key}_b64":"{}","#, BASE64_STANDARD.encode(bytes)).ok();
    }
    write!(text, r#""{key}":"#).ok();
    serde_json::to_writer(&mut *text, &String::from_utf8_lossy(bytes)).ok();
    text.push(b',');
}

fn milliseconds(mtime: Mtime) -> i64 {
    let fraction = i64::from(mtime.nanos / 1_000_000);
    mtime.secs.saturating_mul(1000).saturating_add(fraction)
}
