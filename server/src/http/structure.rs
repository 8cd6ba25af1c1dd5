//! hsync's `structure`: nested JSON nodes, written as the walk meets them.

use std::io::Write;

use axum::http::header;
use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::{Kind, Mtime, RelPath, show};

use super::params::Params;
use super::response::ResponseWriter;
use super::view::{View, ViewItem};
use super::{HttpError, Result};

pub(super) const JSON: &str = "application/json; charset=utf-8";
/// The specification has milliseconds and the PHP server seconds. As the one this is in 1973, and as
/// the other in 5138.
const LEAST_MILLISECONDS: u64 = 100_000_000_000;

pub(super) struct Asked {
    path: RelPath,
    depth: usize,
    /// Files up to this time are left out, in milliseconds.
    modified: Option<i64>,
    beautify: bool,
}

fn milliseconds(mtime: Mtime) -> i64 {
    mtime
        .secs
        .saturating_mul(1000)
        .saturating_add((mtime.nanos / 1_000_000).into())
}

impl Asked {
    pub(super) fn of(params: &Params) -> Result<Asked> {
        let depth = match params.parsed::<i64>("depth", "a number")? {
            None | Some(-1) => usize::MAX,
            Some(depth) => depth.try_into().map_err(|_| {
                HttpError::bad_request("the parameter `depth` must be 0 or more, or -1 for all")
            })?,
        };
        let modified = params.parsed::<u64>("modified", "seconds or milliseconds since 1970")?;
        let modified = modified.filter(|time| *time > 0).map(|time| match time {
            ..LEAST_MILLISECONDS => time as i64 * 1000 + 999,
            _ => time.try_into().unwrap_or(i64::MAX),
        });
        let beautify =
            params.has("beautify") && !matches!(params.bytes("beautify"), Some(b"0" | b"false"));
        Ok(Asked {
            path: params.path("path")?,
            depth,
            modified,
            beautify,
        })
    }

    fn leaves_out(&self, item: &ViewItem) -> bool {
        matches!(item.entry.kind, Kind::File { .. } | Kind::Unhashed { .. })
            && item.path != self.path
            && self
                .modified
                .is_some_and(|time| milliseconds(item.entry.meta.mtime) <= time)
    }

    pub(super) fn answer(&self, view: &View, response: &mut ResponseWriter) -> Result<()> {
        let (top, top_depth) = (view.find(&self.path)?, self.path.depth());
        response.header(header::CONTENT_TYPE, JSON);
        // `open` nodes still lack the end of their `nodes`.
        let (mut text, mut open, mut is_first) = (Vec::new(), 0, true);
        view.walk(&top, self.depth, &mut |item, entered| {
            if self.leaves_out(item) {
                return response.check_connected();
            }
            let level = item.path.depth() - top_depth;
            text.clear();
            text.extend(b"]}".repeat(open - level));
            if !is_first || level < open {
                text.push(b',');
            }
            if self.beautify && level > 0 {
                text.push(b'\n');
                text.extend(b"  ".repeat(level));
            }
            node(view, item, &mut text)?;
            text.extend_from_slice(if entered { br#","nodes":["# } else { b"}" });
            (open, is_first) = (level + usize::from(entered), entered);
            response.write(&text)
        })?;
        response.write(&[&b"]}".repeat(open)[..], b"\n"].concat())
    }
}

/// As `show::put_bytes`, without a map for each of a million nodes.
fn put(text: &mut Vec<u8>, key: &str, bytes: &[u8]) {
    if str::from_utf8(bytes).is_err() {
        write!(text, r#""{key}_b64":"{}","#, BASE64_STANDARD.encode(bytes)).ok();
    }
    write!(text, r#""{key}":"#).ok();
    serde_json::to_writer(&mut *text, &String::from_utf8_lossy(bytes)).ok();
    text.push(b',');
}

/// A node, up to where its `nodes` would come.
fn node(view: &View, item: &ViewItem, text: &mut Vec<u8>) -> Result<()> {
    let (entry, meta) = (&item.entry, &item.entry.meta);
    text.push(b'{');
    put(text, "name", item.path.file_name());
    if let Kind::Symlink { target } = &entry.kind {
        put(text, "link", target);
        put(text, "target", target);
        // The Java client makes a link only of type `d`, and crashes on one that dangles. It passes
        // over a node with no type only if that has no time either.
        if view.behind(item)?.is_none() {
            text.pop_if(|last| *last == b',');
            return Ok(());
        }
        put(text, "type", b"d");
    } else {
        put(text, "type", if entry.is_dir() { b"d" } else { b"f" });
        let mut perms = show::mode(entry).into_bytes();
        if !entry.is_dir() {
            write!(text, r#""size":{},"#, entry.size()).ok();
            perms[0] = b'r';
        }
        put(text, "perms", &perms);
        for (key, name, id) in [
            ("permsOwner", &meta.user, meta.uid),
            ("permsGroup", &meta.group, meta.gid),
        ] {
            put(
                text,
                key,
                name.as_deref()
                    .map_or_else(|| id.to_string(), str::to_owned)
                    .as_bytes(),
            );
        }
    }
    write!(text, r#""modified":{}"#, milliseconds(meta.mtime)).ok();
    Ok(())
}
