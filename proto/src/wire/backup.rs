//! The parts of the messages that make a backup.

use serde::{Deserialize, Serialize};

use crate::record::naming::{could_name, plain};
use crate::{BackupId, Label, Name, Record, Sha256};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Begin {
    pub purpose: Purpose,
    /// An earlier backup whose listing the client has.
    pub base: Option<Base>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    Backup(Job),
    /// A state of a shared NAME, which is refused unless `parent` is still its newest.
    Sync {
        job: Job,
        parent: Option<BackupId>,
    },
    /// A copy of another store's backup.
    Replica(Box<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    pub name: Name,
    pub host: Label,
    #[serde(with = "serde_bytes")]
    pub source: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Base {
    pub name: Name,
    pub host: Label,
    pub id: BackupId,
    pub manifest: Sha256,
}

impl From<&Record> for Base {
    fn from(record: &Record) -> Base {
        let Record {
            name,
            host,
            id,
            manifest,
            ..
        } = record.clone();
        Base {
            name,
            host,
            id,
            manifest,
        }
    }
}

/// Names content by its entry's place in the listing, so that it tells the client nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Need {
    pub index: u64,
    /// The server has this many bytes from an interrupted run.
    pub offset: u64,
    /// Chunks of what the base has at this path may stand for bytes.
    pub chunks: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    /// The name that the client computes for the manifest. The server must have built the same.
    pub manifest: Sha256,
    pub subset: bool,
    pub allow_empty: bool,
}

impl Job {
    #[doc(hidden)]
    pub fn plain_source(&self) -> &[u8] {
        plain(&self.source, &self.name)
    }

    /// Notes that the user has given the NAME.
    #[doc(hidden)]
    pub fn mark_name_as_given(&mut self) {
        if could_name(&self.source, &self.name) {
            self.source.push(b'/');
        }
    }
}
