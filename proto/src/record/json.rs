//! A record as JSON.

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};

use super::{Counts, Record};
use crate::{Name, RelPath, show};

impl Record {
    /// The form in the store and in reports.
    pub fn to_json(&self) -> Map<String, Value> {
        let Counts {
            files,
            dirs,
            symlinks,
            specials,
            skipped,
            bytes,
        } = self.counts;
        let Value::Object(mut object) = serde_json::json!({
            "id": self.id, "sequence": self.sequence, "user": self.user, "host": self.host,
            "sync": self.sync, "time": self.time, "finished": self.finished,
            "received": self.received, "state": self.state, "files": files, "dirs": dirs,
            "symlinks": symlinks, "specials": specials, "skipped": skipped, "bytes": bytes,
            "added": self.added, "manifest": self.manifest,
        }) else {
            unreachable!("the literal is an object")
        };
        show::put_bytes(&mut object, "name", self.name.path().as_bytes());
        show::put_bytes(&mut object, "source", self.plain_source());
        if self.plain_source() != self.source {
            object.insert("name_given".to_owned(), true.into());
        }
        show::put_bytes(
            &mut object,
            "tree",
            &[b"data/", self.tree.as_bytes()].concat(),
        );
        object
    }

    pub fn from_json(object: &Map<String, Value>) -> Result<Record, String> {
        fn field<T: DeserializeOwned>(object: &Map<String, Value>, key: &str) -> Result<T, String> {
            T::deserialize(object.get(key).unwrap_or(&Value::Null))
                .map_err(|e| format!("{key}: {e}"))
        }
        let bytes = |key| show::get_bytes(object, key).ok_or_else(|| format!("{key} is missing"));
        let tree = bytes("tree")?;
        let tree = tree
            .strip_prefix(b"data/")
            .and_then(|below| RelPath::new(below).ok());
        let mut source = bytes("source")?;
        if object.get("name_given") == Some(&Value::Bool(true)) {
            source.push(b'/');
        }
        Ok(Record {
            id: field(object, "id")?,
            sequence: field(object, "sequence")?,
            name: Name::parse(&bytes("name")?).map_err(|error| format!("name: {error}"))?,
            user: field(object, "user")?,
            host: field(object, "host")?,
            sync: field(object, "sync")?,
            source,
            time: field(object, "time")?,
            finished: field(object, "finished")?,
            received: field(object, "received")?,
            state: field(object, "state")?,
            counts: Counts::deserialize(object).map_err(|error| error.to_string())?,
            added: field(object, "added")?,
            tree: tree
                .filter(|tree| !tree.is_root())
                .ok_or("its tree is not below data/")?,
            manifest: field(object, "manifest")?,
        })
    }
}
