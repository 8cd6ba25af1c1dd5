//! One line of a mark: what has been lost, and where.

use hbackup_proto_core::{BackupId, Record, RelPath, Sha256, show};
use hbackup_repo::series_key;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};

/// A damaged object, or a name in a recorded tree that lacks its content.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Loss {
    /// The content that is lost, where that is known.
    pub(crate) sha256: Option<Sha256>,
    /// For a name in a tree: the series' directory, the backup, and the path in its tree. It is a
    /// tuple because the way in which a `Loss` is serialized is public.
    pub(crate) place: Option<(String, BackupId, RelPath)>,
}

impl Loss {
    /// Says that an object is damaged, which should hold `sha256` if that is known.
    pub fn of_object(sha256: Option<Sha256>) -> Loss {
        Loss {
            sha256,
            place: None,
        }
    }

    /// Says that `path` in the tree of `record` should hold `sha256`, and does not.
    pub fn in_tree(sha256: Sha256, record: &Record, path: RelPath) -> Loss {
        let series = series_key(&record.series());
        Loss {
            sha256: Some(sha256),
            place: Some((series, record.id.clone(), path)),
        }
    }

    /// Says whether this may be a loss of `sha256`. A loss of unknown content may be of any.
    pub(super) fn may_be_of(&self, sha256: &Sha256) -> bool {
        self.sha256.is_none_or(|lost| lost == *sha256)
    }

    pub(super) fn to_line(&self) -> Value {
        let mut fields = Map::new();
        fields.insert("sha256".to_owned(), json!(self.sha256));
        if let Some((series, id, path)) = &self.place {
            fields.insert("series".to_owned(), series.as_str().into());
            fields.insert("id".to_owned(), id.as_str().into());
            show::put_bytes(&mut fields, "path", path.as_bytes());
        }
        fields.into()
    }

    /// Reads what it can of a line. One that is garbled still says that something is lost.
    pub(super) fn from_line(line: &[u8]) -> Loss {
        let fields: Map<String, Value> = serde_json::from_slice(line).unwrap_or_default();
        Loss {
            sha256: text_field(&fields, "sha256").and_then(|hex| hex.parse().ok()),
            place: parse_place(&fields),
        }
    }
}

fn text_field<'a>(fields: &'a Map<String, Value>, key: &str) -> Option<&'a str> {
    fields.get(key)?.as_str()
}

fn parse_place(fields: &Map<String, Value>) -> Option<(String, BackupId, RelPath)> {
    let series = text_field(fields, "series")?;
    // It will be opened in `backups/`, so it must be one name, which cannot lead out of there.
    RelPath::root().child(series.as_bytes()).ok()?;
    let id = BackupId::try_from(text_field(fields, "id")?.to_owned()).ok()?;
    let path = RelPath::new(show::get_bytes(fields, "path")?).ok()?;
    Some((series.to_owned(), id, path))
}
