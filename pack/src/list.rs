//! The list of a large content's chunks.
//!
//! A huge content has more chunks than one blob can name, so its list is a tree. A line names either
//! a chunk or a further list, with the number of the content's bytes that it stands for.

use std::fmt::Write;

use hbackup_hash::Sha256;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum PartKind {
    Chunk,
    List,
}

/// One line of a list. Its blob is always of the kind `Data`.
#[derive(Clone, Copy)]
pub(crate) struct Part {
    pub(crate) kind: PartKind,
    pub(crate) id: Sha256,
    /// It is never zero.
    pub(crate) len: u64,
}

/// The parts of one list, in order.
pub(crate) struct List {
    pub(crate) parts: Vec<Part>,
    /// The sum of their lengths.
    pub(crate) len: u64,
}

pub(crate) fn encode(parts: &[Part]) -> String {
    let mut text = String::new();
    for Part { kind, id, len } in parts {
        let kind = match kind {
            PartKind::Chunk => "chunk",
            PartKind::List => "list",
        };
        writeln!(text, "{kind} {id} {len}").expect("a string takes any text");
    }
    text
}

/// The top list of the content `id`. Its first line says whose it is, since no digest of its own
/// bytes does. A damaged index could otherwise pass off another content's list for it.
pub(crate) fn encode_file(parts: &[Part], id: Sha256) -> String {
    format!("file {id}\n{}", encode(parts))
}

pub(crate) fn decode(bytes: &[u8]) -> Option<List> {
    let mut parts = Vec::new();
    let mut len: u64 = 0;
    for line in str::from_utf8(bytes).ok()?.lines() {
        let part = decode_part(line)?;
        len = len.checked_add(part.len)?;
        parts.push(part);
    }
    Some(List { parts, len })
}

pub(crate) fn decode_file(bytes: &[u8], id: Sha256) -> Option<List> {
    decode(bytes.strip_prefix(format!("file {id}\n").as_bytes())?)
}

fn decode_part(line: &str) -> Option<Part> {
    let (kind, rest) = line.split_once(' ')?;
    let (id, len) = rest.split_once(' ')?;
    let kind = match kind {
        "chunk" => PartKind::Chunk,
        "list" => PartKind::List,
        _ => return None,
    };
    let part = Part {
        kind,
        id: id.parse().ok()?,
        len: len.parse().ok()?,
    };
    (part.len > 0).then_some(part)
}
