//! The record of a backup: who made it, when, and where its tree and its manifest are.
//!
//! A backup exists from the moment that its record is written. A store keeps the record as JSON.
//! The wire encodes it by position, so no field may move.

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

/// All that is known of a backup without opening its manifest.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Record {
    /// What tells it from every other backup. A replica keeps it.
    pub id: BackupId,
    /// Its number in its series: one more than the highest there when it was taken, or 0 for an
    /// adopted tree. It orders the backups of one store even where the clock has jumped.
    pub sequence: u64,
    /// What the backup is called.
    pub name: Name,
    /// The user whose login made it.
    pub user: Label,
    /// The machine that it was made on, as the client named that.
    pub host: Label,
    /// Whether `sync` made it. Its series is then shared by all users and hosts.
    pub sync: bool,
    /// What was backed up: an absolute path, `-` for standard input, or `--` and a program.
    ///
    /// A slash after a path is no part of it. It says that the user gave the NAME, although that is
    /// also the end of the path.
    #[serde(with = "serde_bytes")]
    pub source: Vec<u8>,
    /// When it began, by the clock of the server that first took it.
    pub time: Timestamp,
    /// When it was committed, by the same clock.
    pub finished: Timestamp,
    /// When this store received it from another. It is `None` unless the backup is a replica.
    pub received: Option<Timestamp>,
    /// Whether it holds all of its source.
    pub state: State,
    /// How many entries and bytes it holds.
    pub counts: Counts,
    /// The bytes of content that were new to this store.
    pub added: u64,
    /// The path of its tree, below `data/`. Backups with the same files may share one tree.
    pub tree: RelPath,
    /// The name of its manifest, which is the digest of that manifest's lines.
    pub manifest: Sha256,
}

/// How much of its source a backup holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// It holds everything that it was meant to.
    Complete,
    /// It lacks something that could not be read.
    Incomplete,
    /// It holds only some files, on purpose. It may have skipped some of those too.
    Subset,
}

impl Record {
    pub fn series(&self) -> Series {
        let owner = if self.sync {
            None
        } else {
            Some((self.user.clone(), self.host.clone()))
        };
        Series {
            name: self.name.clone(),
            owner,
        }
    }

    /// Whether something could not be read. The state alone does not show that for a subset.
    pub fn has_skipped(&self) -> bool {
        self.state == State::Incomplete || self.counts.skipped > 0
    }

    /// Whether it holds only the files that a `sync` was about to replace or delete. Such a backup
    /// is no state of the folder, so it is never the one that its NAME stands for.
    pub fn is_saved_by_sync(&self) -> bool {
        self.sync && self.state == State::Subset
    }

    /// Identifies the folder that made it, among those that sync one NAME. It is a digest of the
    /// user, the host and the path, and so the same for each of that folder's syncs.
    pub fn folder(&self) -> Sha256 {
        let parts = [
            self.user.as_str().as_bytes(),
            self.host.as_str().as_bytes(),
            self.plain_source(),
        ];
        Sha256::of(&parts.join(&0))
    }

    /// Whether it is of this user and of this host. `None` stands for any.
    pub fn is_of(&self, user: Option<&Label>, host: Option<&Label>) -> bool {
        let is_of_user = user.is_none_or(|user| *user == self.user);
        let is_of_host = host.is_none_or(|host| *host == self.host);
        is_of_user && is_of_host
    }

    /// The source, without the slash that marks a given NAME.
    #[doc(hidden)]
    pub fn plain_source(&self) -> &[u8] {
        naming::unmarked_source(&self.source, &self.name)
    }

    /// Whether the NAME may have been taken from the source's path, and not given by the user.
    #[doc(hidden)]
    pub fn is_named_by_path(&self) -> bool {
        naming::could_be_default_name(&self.source, &self.name)
    }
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
