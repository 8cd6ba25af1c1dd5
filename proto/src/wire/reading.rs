//! The parts of the messages that read a backup.

use serde::{Deserialize, Serialize};

use super::batch::Batch;
use crate::{BackupId, Content, Label, Name, Record, RelPath, Series};

/// Says which backup to open. The server works out what it means, since it has the catalog.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selector {
    /// BACKUP as the user gave it: an id, the start of one, a NAME, or a path under `data/`.
    #[serde(with = "serde_bytes")]
    pub text: Vec<u8>,
    /// If it is given, only this user's backups are meant.
    pub user: Option<Label>,
    /// If it is given, only this host's backups are meant.
    pub host: Option<Label>,
}

impl Selector {
    /// A selector that names a backup by its id and its series, so that the server need not search
    /// the catalog for it.
    ///
    /// Its text is the id, a NUL and the NAME, which no user can give on a command line. The first
    /// release refuses it as it does any unknown BACKUP.
    #[doc(hidden)]
    pub fn exactly(record: &Record) -> Selector {
        let id = record.id.as_str().as_bytes();
        let name = record.name.path().as_bytes();
        let (user, host) = record.series().owner.unzip();
        Selector {
            text: [id, name].join(&0),
            user,
            host,
        }
    }

    /// The backup that is named, or `None` unless this selector was made by [`Selector::exactly`].
    #[doc(hidden)]
    pub fn exact_backup(&self) -> Option<(Series, BackupId)> {
        let nul = self.text.iter().position(|&byte| byte == 0)?;
        let id = str::from_utf8(&self.text[..nul]).ok()?;
        let id = BackupId::try_from(id.to_owned()).ok()?;
        let series = Series {
            name: Name::parse(&self.text[nul + 1..]).ok()?,
            owner: self.user.clone().zip(self.host.clone()),
        };
        Some((series, id))
    }
}

/// Describes the backup that a server has opened.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Opened {
    /// Its record. It is `None` for files under `data/` that have none.
    pub record: Option<Record>,
    /// The path of its tree, below `data/`.
    pub tree: RelPath,
    /// Whether its entries come from a manifest. If not, they come from the tree, and lack the
    /// metadata that they had at the source.
    pub has_manifest: bool,
    /// What is wrong with its record or its manifest, if anything is.
    pub damage: Option<String>,
}

/// Which entries of the open backup a client asks for.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Scope {
    /// The entry at this path, and what is directly in it. The files of a tree without a manifest
    /// come as `Unhashed`.
    Children(RelPath),
    /// Only the entry at this path.
    Entry(RelPath),
    /// Some paths, with everything below them and the directories above them.
    Subtrees {
        /// The paths.
        tops: Batch<RelPath>,
        /// Whether the files of a tree without a manifest are read for their digests. If not, they
        /// come as `Unhashed`.
        hashed: bool,
    },
}

/// A client's request for the content of one file of the open backup.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Want {
    /// A number of the client's choice. The pieces of the content have this id.
    pub id: u64,
    /// The file's path. The backup's tree has the content there, even if its object is lost.
    pub path: RelPath,
    /// The content, as the file's entry gives it.
    pub content: Content,
    /// Where to start. The receiver has the bytes before that.
    pub offset: u64,
}
