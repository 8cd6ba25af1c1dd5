//! The parts of the messages that make a backup.

use serde::{Deserialize, Serialize};

use crate::record::naming;
use crate::{BackupId, Label, Name, Record, Sha256};

/// The start of a backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Begin {
    /// What kind of backup it is, and of what.
    pub purpose: Purpose,
    /// An earlier backup whose listing the client has, so that it can send only its changes.
    pub base: Option<Base>,
}

/// The kinds of backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Purpose {
    /// An ordinary backup of a source.
    Backup(Job),
    /// A new state of a NAME that several folders sync.
    Sync {
        /// The folder that the state comes from.
        job: Job,
        /// The newest backup of the NAME that the client has seen, if there was any. The server
        /// refuses the commit if another has come since, whose changes would be lost.
        parent: Option<BackupId>,
    },
    /// A copy of another store's backup, which has this record there.
    Replica(Box<Record>),
}

/// What is backed up, and into which series. The user is not the client's to say: the server takes
/// that from the login.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Job {
    /// What the backup is to be called.
    pub name: Name,
    /// The name of the client's machine.
    pub host: Label,
    /// The path or the command, in the form of [`Record::source`].
    #[serde(with = "serde_bytes")]
    pub source: Vec<u8>,
}

impl Job {
    /// The source, without the slash that marks a given NAME.
    #[doc(hidden)]
    pub fn plain_source(&self) -> &[u8] {
        naming::unmarked_source(&self.source, &self.name)
    }

    /// Notes that the user has given the NAME, if that would not show otherwise. A second call
    /// changes nothing.
    #[doc(hidden)]
    pub fn mark_name_as_given(&mut self) {
        if naming::could_be_default_name(&self.source, &self.name) {
            self.source.push(naming::GIVEN_NAME_MARK);
        }
    }
}

/// Names the backup against which a client sends its changes. It must be one of the same user.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Base {
    /// The NAME of its series.
    pub name: Name,
    /// The host of its series.
    pub host: Label,
    /// Which backup of that series it is.
    pub id: BackupId,
    /// The name of its manifest, which shows that both ends mean the same listing.
    pub manifest: Sha256,
}

impl From<&Record> for Base {
    fn from(record: &Record) -> Base {
        Base {
            name: record.name.clone(),
            host: record.host.clone(),
            id: record.id.clone(),
            manifest: record.manifest,
        }
    }
}

/// A server's request for the content of one file. It has no path and no digest, so that it shows
/// nothing of an earlier backup to a login that may not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Need {
    /// The index of the file's entry in the new listing. The pieces of its content have this id.
    pub index: u64,
    /// Where to start. The server has the bytes before that from an interrupted run.
    pub offset: u64,
    /// Whether the client may name chunks of what the base has at this path, and not send them.
    pub chunks: bool,
}

/// The end of a backup.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Commit {
    /// The name that the client has worked out for the manifest. The server refuses the backup
    /// unless it has built the same.
    pub manifest: Sha256,
    /// Whether the backup holds only some of its source's files, on purpose.
    pub subset: bool,
    /// Whether the backup may be empty although the last one was not. That is otherwise refused,
    /// since it mostly means that the source's disk is not mounted.
    pub allow_empty: bool,
}
