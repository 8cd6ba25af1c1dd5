//! The parts of the messages that read a backup.

use serde::{Deserialize, Serialize};

use super::Batch;
use crate::{BackupId, Content, Label, Name, Record, RelPath, Series};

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

// A selector that names a backup by its id and its series, so that the server need not search the
// catalog for it. Its text is the id, a NUL and the NAME, which nobody can type. The first release
// refuses it as it does any unknown BACKUP.
impl Selector {
    #[doc(hidden)]
    pub fn exactly(record: &Record) -> Selector {
        let (user, host) = record.series().owner.unzip();
        let text = [record.id.as_str().as_bytes(), record.name.path().as_bytes()].join(&0);
        Selector { text, user, host }
    }

    /// The backup that is named, if this was made by `exactly`.
    #[doc(hidden)]
    pub fn exact_backup(&self) -> Option<(Series, BackupId)> {
        let nul = self.text.iter().position(|&byte| byte == 0)?;
        let id = String::from_utf8(self.text[..nul].to_vec())
            .ok()?
            .try_into()
            .ok()?;
        let name = Name::parse(&self.text[nul + 1..]).ok()?;
        let owner = self.user.clone().zip(self.host.clone());
        Some((Series { name, owner }, id))
    }
}
