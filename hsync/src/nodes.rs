//! Reads the tree that `structure` answers, holding only the nodes that are still open.
//!
//! JSON lets a directory's name come after its children, so no path is known here. Each node gets
//! its number in the document instead, and sorting by that puts parents before their children.

use std::io::{self, BufRead};

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::limits::{COMPONENT, TARGET};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use super::json::{JsonReader, JsonValue};
use super::limits;

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) enum NodeType {
    File,
    Dir,
    #[default]
    Unknown,
}

/// What the server says of one entry. None of it has been checked.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct ListedNode {
    pub(super) number: u64,
    pub(super) depth: usize,
    pub(super) name: Option<ByteBuf>,
    pub(super) kind: NodeType,
    pub(super) target: Option<ByteBuf>,
    pub(super) size: Option<i64>,
    /// In the server's unit.
    pub(super) modified: Option<i64>,
    pub(super) mode: Option<u32>,
    pub(super) has_children: bool,
    /// The PHP server leaves out a name that is not UTF-8.
    pub(super) has_nameless_child: bool,
}

/// Hands each node to `found` as it closes, so the root comes last.
pub(super) fn read(
    json: &mut JsonReader<impl BufRead>,
    mut found: impl FnMut(ListedNode) -> io::Result<()>,
) -> io::Result<()> {
    let (mut node, mut parents, mut count) = (ListedNode::default(), Vec::new(), 0);
    loop {
        match json.next_key()? {
            Some(key) if key == b"nodes" => match json.value()? {
                JsonValue::Array => node.has_children = true,
                JsonValue::Other => continue,
                _ => return Err(json.malformed("`nodes` is not an array")),
            },
            Some(key) => {
                node.read_field(&key, json)?;
                continue;
            }
            None => {
                let Some(parent) = parents.pop() else {
                    return json.finish().and_then(|()| found(node));
                };
                let child = std::mem::replace(&mut node, parent);
                node.has_nameless_child |= child.name.is_none();
                found(child)?;
            }
        }
        // Here the children of `node` are open.
        match json.next_item()? {
            Some(JsonValue::Object) => {
                count += 1;
                let depth = parents.len() + 1;
                check_limits(count, depth)?;
                let child = ListedNode {
                    number: count,
                    depth,
                    ..ListedNode::default()
                };
                parents.push(std::mem::replace(&mut node, child));
            }
            Some(_) => return Err(json.malformed("a node is not an object")),
            None => {}
        }
    }
}

fn check_limits(count: u64, depth: usize) -> io::Result<()> {
    let excess = if depth > limits::DEPTH {
        format!("it is more than {} levels deep", limits::DEPTH)
    } else if count > limits::ENTRIES {
        format!("it has more than {} entries", limits::ENTRIES)
    } else {
        return Ok(());
    };
    Err(io::Error::other(excess))
}

impl ListedNode {
    fn read_field(&mut self, key: &[u8], json: &mut JsonReader<impl BufRead>) -> io::Result<()> {
        match key {
            b"name" | b"name_b64" => set_bytes(&mut self.name, key, json.text()?, COMPONENT),
            b"target" | b"target_b64" | b"link" | b"link_b64" => set_bytes(
                &mut self.target,
                key,
                json.text()?.filter(|it| !it.is_empty()),
                TARGET,
            ),
            b"type" => {
                self.kind = match json.text()?.as_deref() {
                    Some(b"f") => NodeType::File,
                    Some(b"d") => NodeType::Dir,
                    _ => NodeType::Unknown,
                }
            }
            b"size" => self.size = json.integer()?,
            b"modified" => self.modified = json.integer()?,
            b"perms" => self.mode = json.text()?.as_deref().and_then(mode),
            _ => drop(json.text()?),
        }
        Ok(())
    }
}

/// Exact bytes in base64 win over a string, whichever comes first. Of a value longer than `most`,
/// just enough is kept for it to be refused.
fn set_bytes(field: &mut Option<ByteBuf>, key: &[u8], text: Option<Vec<u8>>, most: usize) {
    let bytes = match text {
        Some(exact) if key.ends_with(b"_b64") => BASE64_STANDARD.decode(exact).ok(),
        text => text.filter(|_| field.is_none()),
    };
    if let Some(bytes) = bytes {
        *field = Some(ByteBuf::from(&bytes[..bytes.len().min(most + 1)]));
    }
}

/// From the ten characters of `ls -l`. No server can ask for setuid, setgid or sticky.
fn mode(perms: &[u8]) -> Option<u32> {
    let bits = perms.get(1..).filter(|bits| bits.len() == 9)?;
    bits.iter()
        .zip(b"rwxrwxrwx")
        .try_fold(0, |mode, (&letter, &granted)| match letter {
            b'-' | b'S' | b'T' => Some(mode << 1),
            b's' | b't' if granted == b'x' => Some(mode << 1 | 1),
            _ => (letter == granted).then_some(mode << 1 | 1),
        })
}
