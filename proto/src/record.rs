//! The record of a backup: who made it, when, and where its tree and manifest are.

mod counts;
mod id;
mod json;
mod label;
pub(crate) mod naming;
mod series;

use std::fmt;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

pub use self::counts::Counts;
pub use self::id::BackupId;
pub use self::label::Label;
pub use self::series::Series;
use crate::{Name, RelPath, Sha256};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    Complete,
    /// Some files could not be read.
    Incomplete,
    /// It holds only some files, on purpose. It may have skipped some of those too.
    Subset,
}

impl fmt::Display for State {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            State::Complete => "complete",
            State::Incomplete => "incomplete",
            State::Subset => "subset",
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    pub id: BackupId,
    /// Its place in its series. The clock can jump; this cannot.
    pub sequence: u64,
    pub name: Name,
    pub user: Label,
    pub host: Label,
    /// Whether `sync` made it.
    pub sync: bool,
    /// The absolute path or the command that was backed up. A slash ends a path whose NAME was given,
    /// though it is that path's end.
    #[serde(with = "serde_bytes")]
    pub source: Vec<u8>,
    /// When it began, by the server's clock.
    pub time: Timestamp,
    pub finished: Timestamp,
    /// When this store received it from another.
    pub received: Option<Timestamp>,
    pub state: State,
    pub counts: Counts,
    /// Bytes of content that were new to this store.
    pub added: u64,
    /// Below `data/`.
    pub tree: RelPath,
    pub manifest: Sha256,
}

impl Record {
    pub fn series(&self) -> Series {
        let owner = (!self.sync).then(|| (self.user.clone(), self.host.clone()));
        Series {
            name: self.name.clone(),
            owner,
        }
    }

    /// Whether some files could not be read, which the state of a subset does not show.
    pub fn has_skipped(&self) -> bool {
        self.state == State::Incomplete || self.counts.skipped > 0
    }

    /// Whether it holds only what a `sync` was about to replace or delete, and so never stands for
    /// its NAME.
    pub fn is_saved_by_sync(&self) -> bool {
        self.sync && self.state == State::Subset
    }

    /// Which of the folders that share a NAME made it: the same for each of that folder's syncs.
    pub fn folder(&self) -> Sha256 {
        let parts = [
            self.user.as_str().as_bytes(),
            self.host.as_str().as_bytes(),
            self.plain_source(),
        ];
        Sha256::of(&parts.join(&0))
    }

    /// Whether it has this user and this host, where they are given.
    pub fn is_of(&self, user: Option<&Label>, host: Option<&Label>) -> bool {
        user.is_none_or(|user| *user == self.user) && host.is_none_or(|host| *host == self.host)
    }
}
