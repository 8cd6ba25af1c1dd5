//! A record as JSON, which is its form in a store and in reports. `docs/store.md` lists the fields.
//!
//! The derived `Serialize` is for the wire. This form differs so that people and scripts can read
//! it: the counts are not nested, paths are strings, and the tree's path starts at the store's top.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::naming::GIVEN_NAME_MARK;
use super::{Counts, Record};
use crate::{Name, PathError, RelPath, show};

/// The directory of a store that holds the trees.
const TREE_PREFIX: &[u8] = b"data/";

/// Why a JSON object is no record.
#[derive(Debug, thiserror::Error)]
enum RecordJsonError {
    #[error("{0} is missing")]
    Missing(&'static str),
    #[error("{key}: {cause}")]
    Field {
        key: &'static str,
        cause: serde_json::Error,
    },
    #[error("name: {0}")]
    Name(PathError),
    #[error(transparent)]
    Counts(serde_json::Error),
    #[error("its tree is not below data/")]
    TreeOutsideData,
}

impl Record {
    /// The record as it is stored and reported. A store adds a checksum.
    pub fn to_json(&self) -> Map<String, Value> {
        let fields = serde_json::json!({
            "id": self.id,
            "sequence": self.sequence,
            "user": self.user,
            "host": self.host,
            "sync": self.sync,
            "time": self.time,
            "finished": self.finished,
            "received": self.received,
            "state": self.state,
            "files": self.counts.files,
            "dirs": self.counts.dirs,
            "symlinks": self.counts.symlinks,
            "specials": self.counts.specials,
            "skipped": self.counts.skipped,
            "bytes": self.counts.bytes,
            "added": self.added,
            "manifest": self.manifest,
        });
        let Value::Object(mut object) = fields else {
            unreachable!("the literal is an object")
        };

        show::put_bytes(&mut object, "name", self.name.path().as_bytes());
        let source = self.plain_source();
        show::put_bytes(&mut object, "source", source);
        if source != self.source {
            object.insert("name_given".to_owned(), Value::Bool(true));
        }
        let tree = [TREE_PREFIX, self.tree.as_bytes()].concat();
        show::put_bytes(&mut object, "tree", &tree);
        object
    }

    /// Reads what [`Record::to_json`] wrote, and ignores any other fields. The error says which
    /// field is wrong.
    pub fn from_json(object: &Map<String, Value>) -> Result<Record, String> {
        parse_record(object).map_err(|error| error.to_string())
    }
}

fn parse_record(object: &Map<String, Value>) -> Result<Record, RecordJsonError> {
    let tree = bytes_field(object, "tree")?;
    let mut source = bytes_field(object, "source")?;
    if object.get("name_given") == Some(&Value::Bool(true)) {
        source.push(GIVEN_NAME_MARK);
    }
    Ok(Record {
        id: field(object, "id")?,
        sequence: field(object, "sequence")?,
        name: Name::parse(&bytes_field(object, "name")?).map_err(RecordJsonError::Name)?,
        user: field(object, "user")?,
        host: field(object, "host")?,
        sync: field(object, "sync")?,
        source,
        time: field(object, "time")?,
        finished: field(object, "finished")?,
        received: field(object, "received")?,
        state: field(object, "state")?,
        counts: Counts::deserialize(object).map_err(RecordJsonError::Counts)?,
        added: field(object, "added")?,
        tree: parse_tree(&tree)?,
        manifest: field(object, "manifest")?,
    })
}

/// The value of a field. One that is missing is read as `null`, which only an `Option` accepts.
fn field<T: DeserializeOwned>(
    object: &Map<String, Value>,
    key: &'static str,
) -> Result<T, RecordJsonError> {
    let value = object.get(key).unwrap_or(&Value::Null);
    T::deserialize(value).map_err(|cause| RecordJsonError::Field { key, cause })
}

fn bytes_field(object: &Map<String, Value>, key: &'static str) -> Result<Vec<u8>, RecordJsonError> {
    show::get_bytes(object, key).ok_or(RecordJsonError::Missing(key))
}

/// The path below `data/`. Prune removes what a record names as its tree, so this must be neither
/// `data/` itself nor anything outside it.
fn parse_tree(from_top: &[u8]) -> Result<RelPath, RecordJsonError> {
    if let Some(below) = from_top.strip_prefix(TREE_PREFIX)
        && let Ok(tree) = RelPath::new(below)
        && !tree.is_root()
    {
        return Ok(tree);
    }
    Err(RecordJsonError::TreeOutsideData)
}
