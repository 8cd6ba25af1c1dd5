//! Reads the tree with which a server answers `structure`. Each entry is a JSON object, called a
//! node, and a directory has its children in the array `nodes`.
//!
//! Only the nodes that are still open are held. JSON lets a directory's name come after its
//! children, so no path is known here. Each node gets its number in the document instead, and
//! sorting by that puts parents before their children.

use std::io::BufRead;
use std::mem;

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_proto_core::limits::{COMPONENT, TARGET};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;

use crate::error::AnswerError;
use crate::json::{JsonError, JsonFault, JsonReader, JsonValue};
use crate::limits;

/// What the server says of one entry. None of it has been checked.
#[derive(Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct ListedNode {
    /// How many nodes were opened before this one. It is the first field, so nodes sort by it.
    pub(crate) number: u64,
    /// How many nodes it is inside of. That is 0 for the root.
    pub(crate) depth: usize,
    pub(crate) name: Option<ByteBuf>,
    /// For a symlink, this is the type of what is behind it, if the server tells.
    pub(crate) kind: NodeType,
    /// Where it leads, if it is a symlink.
    pub(crate) target: Option<ByteBuf>,
    pub(crate) size: Option<i64>,
    /// The time of its last change, in seconds or in milliseconds, depending on the server.
    pub(crate) modified: Option<i64>,
    pub(crate) mode: Option<u32>,
    /// Whether it has an array of children, even an empty one.
    pub(crate) has_children: bool,
    /// The PHP server leaves out a name that is not UTF-8.
    pub(crate) has_nameless_child: bool,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) enum NodeType {
    File,
    Dir,
    #[default]
    Unknown,
}

/// Reads a document that has just been opened, and hands each node to `found` as it closes. The
/// root comes last, and only if the whole document is sound.
pub(crate) fn read(
    json: &mut JsonReader<impl BufRead>,
    mut found: impl FnMut(ListedNode) -> Result<(), AnswerError>,
) -> Result<(), AnswerError> {
    let mut open = OpenNodes::default();
    loop {
        match json.next_key()? {
            Some(key) if key == b"nodes" => open.enter_children(json)?,
            Some(key) => open.innermost.read_field(&key, json)?,
            None => {
                let Some(child) = open.leave_child() else {
                    json.finish()?;
                    return found(open.innermost);
                };
                found(child)?;
                open.enter_next_child(json)?;
            }
        }
    }
}

/// The nodes whose closing bracket is still to come.
#[derive(Default)]
struct OpenNodes {
    /// The node whose fields are being read.
    innermost: ListedNode,
    /// The nodes around it, from the root down.
    parents: Vec<ListedNode>,
    /// How many nodes have been opened below the root.
    count: u64,
}

impl OpenNodes {
    /// Reads the start of the value of `nodes`, and opens the first child if there is one.
    fn enter_children(&mut self, json: &mut JsonReader<impl BufRead>) -> Result<(), AnswerError> {
        match json.value()? {
            JsonValue::Array => {
                self.innermost.has_children = true;
                self.enter_next_child(json)
            }
            JsonValue::Other => Ok(()),
            _ => Err(json.malformed(JsonFault::NodesNotAnArray).into()),
        }
    }

    /// Opens the next child of the innermost node. If there is none, that node's own fields go on.
    fn enter_next_child(&mut self, json: &mut JsonReader<impl BufRead>) -> Result<(), AnswerError> {
        match json.next_item()? {
            Some(JsonValue::Object) => {}
            Some(_) => return Err(json.malformed(JsonFault::NodeNotAnObject).into()),
            None => return Ok(()),
        }
        self.count += 1;
        let depth = self.parents.len() + 1;
        if depth > limits::MOST_LEVELS {
            return Err(AnswerError::TooDeep);
        }
        if self.count > limits::MOST_ENTRIES {
            return Err(AnswerError::TooManyEntries);
        }
        let child = ListedNode {
            number: self.count,
            depth,
            ..ListedNode::default()
        };
        let parent = mem::replace(&mut self.innermost, child);
        self.parents.push(parent);
        Ok(())
    }

    /// Closes the innermost node and returns it, unless it is the root.
    fn leave_child(&mut self) -> Option<ListedNode> {
        let parent = self.parents.pop()?;
        let child = mem::replace(&mut self.innermost, parent);
        self.innermost.has_nameless_child |= child.name.is_none();
        Some(child)
    }
}

impl ListedNode {
    /// Reads the value of `key`. One that has no meaning here is passed over.
    fn read_field(
        &mut self,
        key: &[u8],
        json: &mut JsonReader<impl BufRead>,
    ) -> Result<(), JsonError> {
        match key {
            b"name" | b"name_b64" => {
                if let Some(text) = json.text()? {
                    set_bytes(&mut self.name, key, text, COMPONENT);
                }
            }
            b"target" | b"target_b64" | b"link" | b"link_b64" => {
                if let Some(text) = json.text()?
                    && !text.is_empty()
                {
                    set_bytes(&mut self.target, key, text, TARGET);
                }
            }
            b"type" => {
                self.kind = match json.text()?.as_deref() {
                    Some(b"f") => NodeType::File,
                    Some(b"d") => NodeType::Dir,
                    _ => NodeType::Unknown,
                }
            }
            b"size" => self.size = json.integer()?,
            b"modified" => self.modified = json.integer()?,
            b"perms" => self.mode = json.text()?.as_deref().and_then(parse_mode),
            _ => json.skip_value()?,
        }
        Ok(())
    }
}

/// Sets a name or a target. A key that ends in `_b64` has its exact bytes, which win over a string,
/// whichever comes first. Of a value longer than `longest`, just enough is kept for it to be
/// refused.
fn set_bytes(field: &mut Option<ByteBuf>, key: &[u8], text: Vec<u8>, longest: usize) {
    let bytes = if key.ends_with(b"_b64") {
        let Ok(exact) = BASE64_STANDARD.decode(text) else {
            return;
        };
        exact
    } else if field.is_none() {
        text
    } else {
        return;
    };
    let len = bytes.len().min(longest + 1);
    *field = Some(ByteBuf::from(&bytes[..len]));
}

/// Parses the ten characters with which `ls -l` starts a line. It drops setuid, setgid and sticky,
/// which no server may ask for.
fn parse_mode(perms: &[u8]) -> Option<u32> {
    const ALL_GRANTED: &[u8] = b"rwxrwxrwx";
    let (_file_type, letters) = perms.split_first()?;
    if letters.len() != ALL_GRANTED.len() {
        return None;
    }
    let mut mode = 0;
    for (&letter, &granted) in letters.iter().zip(ALL_GRANTED) {
        let bit = match letter {
            b'-' | b'S' | b'T' => 0,
            b's' | b't' if granted == b'x' => 1,
            _ if letter == granted => 1,
            _ => return None,
        };
        mode = mode << 1 | bit;
    }
    Some(mode)
}
