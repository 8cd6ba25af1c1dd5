//! The messages of the native protocol. They are encoded by position, so variants and features are
//! only ever added at the end, and no field changes.

use std::fmt;

use serde::{Deserialize, Serialize};

use super::Batch;
use crate::listing::Change;
use crate::{BackupId, Content, Entry, Label, Name, Record, RelPath, Rights, Sha256, Status};

/// The newest version, and so far the only one.
pub const VERSION: u32 = 1;
pub const MAGIC: [u8; 8] = *b"hbackup\0";

/// A password. It has no `Display`, and its `Debug` hides it.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Password(#[serde(with = "serde_bytes")] pub Vec<u8>);

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("<password>")
    }
}

/// The client's first frame.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    pub magic: [u8; 8],
    pub oldest_version: u32,
    pub newest_version: u32,
    /// Optional features, one bit each. `Feature` lists them.
    pub features: u64,
    /// The silence after which the client gives up.
    pub timeout_ms: u64,
    pub password: Option<Password>,
}

/// The server's first frame is a `Result` of this or a `Refusal`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Welcome {
    pub version: u32,
    /// The features that both ends have.
    pub features: u64,
    /// The silence after which both ends give up.
    pub timeout_ms: u64,
    pub rights: Rights,
    /// The device and inode of the store's directory, and the kernel that they belong to, by which
    /// a client on the same machine leaves the store out of a backup.
    pub store: StoreIdentity,
    /// How many channels keep the store's file system busy.
    pub channels: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StoreIdentity {
    /// The digest of the kernel's boot id.
    pub boot: Sha256,
    pub device: u64,
    pub inode: u64,
}

/// The end of a connection, with its cause.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refusal {
    pub status: Status,
    pub advice: Advice,
    pub message: String,
}

/// What a client can do about a refusal by itself.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Advice {
    GiveUp,
    /// The server is stopping or full; a later try may succeed.
    Reconnect,
    /// The changes did not fit the base; the whole listing will.
    SendEverything,
    /// Another `sync` committed first.
    MergeAgain,
    /// It concerns this backup alone; others may be accepted.
    SkipBackup,
}

impl Refusal {
    pub fn failed(message: impl ToString) -> Refusal {
        Refusal {
            status: Status::Failed,
            advice: Advice::GiveUp,
            message: message.to_string(),
        }
    }

    pub fn with(self, advice: Advice) -> Refusal {
        Refusal { advice, ..self }
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Request {
    /// Starts a backup. Answered by `Ready`.
    Begin(Box<Begin>),
    /// The next part of the listing, as changes to the base.
    Changes(Batch<Change>),
    /// The listing is complete.
    Listed,
    /// Everything that was asked for has been sent. Answered by `Retry`s and `End`.
    Uploaded,
    /// Settles the next entry that a `Retry` named.
    Amend(Box<Change>),
    /// Answered by `Committed`, once the backup is durable.
    Commit(Commit),
    /// Answered by `Records`, `Damage`, `Unrecorded` and `End`.
    List,
    /// Chooses the backup that the next requests read. Answered by `Opened`.
    Open(Selector),
    /// Answered by `Entries`, `Damage` and `End`.
    Entries(Scope),
    /// Answered by parcels.
    Want(Batch<Want>),
    /// Answered by `End`, after the last parcel.
    WantsDone,
    /// Answered by `Records` and `Entries` in turn, `Damage` and `End`.
    Find {
        glob: String,
        user: Option<Label>,
        host: Option<Label>,
    },
    /// Which of these backups need no replicating. Answered by `Known`.
    Offer(Batch<Record>),
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Reply {
    Refused(Refusal),
    /// With `base` false the client must send its whole listing.
    Ready {
        base: bool,
    },
    /// Content that the server lacks, in the order of the listing.
    Needs(Batch<Need>),
    /// Entries, by their place in the listing, whose content did not arrive as offered.
    Retry(Batch<u64>),
    /// No more `Needs`, `Retry`s, `Records`, `Entries` or parcels follow for this request.
    End,
    Committed(Box<Record>),
    Records(Batch<Record>),
    /// Some paths under `data/` that no record covers.
    Unrecorded(Vec<RelPath>),
    Opened(Box<Opened>),
    Entries(Batch<Entry>),
    /// Something is damaged, and the answer goes on without it.
    Damage(String),
    Known(Vec<bool>),
}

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

/// BACKUP as the user typed it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selector {
    #[serde(with = "serde_bytes")]
    pub text: Vec<u8>,
    pub user: Option<Label>,
    pub host: Option<Label>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opened {
    pub record: Option<Record>,
    /// Below `data/`.
    pub tree: RelPath,
    /// Without a manifest, entries come from the tree and have no metadata of the source's.
    pub has_manifest: bool,
    /// What is wrong with its record or manifest.
    pub damage: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// One entry and what is directly in it. Files of a tree without a manifest come `Unhashed`.
    Children(RelPath),
    /// One entry.
    Entry(RelPath),
    /// These paths, all below them and the directories above them. With `hashed`, the files of a
    /// tree without a manifest are read for their digests.
    Subtrees { tops: Batch<RelPath>, hashed: bool },
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Want {
    pub id: u64,
    /// Where the open backup's tree has another link to it.
    pub path: RelPath,
    pub content: Content,
    /// Where to start.
    pub offset: u64,
}
