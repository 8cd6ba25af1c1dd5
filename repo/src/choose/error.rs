//! Why BACKUP names no backup, and what the user can give instead.

use std::fmt::Display;

use hbackup_proto_core::{BackupId, Name, RelPath, Series};

use crate::Error;
use crate::catalog::Unreadable;

/// The most alternatives that a message lists.
const MOST_LISTED: usize = 100;

#[derive(Debug, thiserror::Error)]
pub(super) enum ChoiceError {
    #[error("no backup is called {0}; `hbackup list` shows them")]
    Unknown(String),
    #[error("the backup {0} has been removed")]
    Removed(BackupId),
    #[error("{0}\nits files can be restored by their path under data/")]
    Damaged(Unreadable),
    #[error("{prefix} starts the ids of {} backups:{}", backups.len(), lines(backups))]
    SeveralIds {
        prefix: String,
        backups: Vec<String>,
    },
    #[error(
        "{name} is in {} series; choose one with --user and --host, or give an id:{}",
        series.len(),
        lines(series)
    )]
    SeveralSeries { name: RelPath, series: Vec<Series> },
    #[error(
        "no backup of {name} is of that user and host; there are:{}",
        lines(series)
    )]
    OtherOwner { name: RelPath, series: Vec<Series> },
    #[error(
        "no backup is called {path}; give {name} as BACKUP and {rest} as PATH (in restore, \
         --path), or data/{path} for what is at that place in the store"
    )]
    InsideBackup {
        path: RelPath,
        name: Name,
        rest: RelPath,
    },
    #[error(
        "no backup is called {path}; give data/{path} for what is at that place in the store, \
         or one of these NAMEs:{}",
        lines(series)
    )]
    AboveBackups { path: RelPath, series: Vec<Series> },
}

/// Each alternative on a new line.
fn lines(alternatives: &[impl Display]) -> String {
    let listed = alternatives.iter().take(MOST_LISTED);
    listed.map(|line| format!("\n{line}")).collect()
}

impl From<ChoiceError> for Error {
    fn from(error: ChoiceError) -> Error {
        let message = error.to_string();
        match error {
            ChoiceError::Unknown(_) | ChoiceError::Removed(_) | ChoiceError::OtherOwner { .. } => {
                Error::Unacceptable(message)
            }
            ChoiceError::Damaged(_) => Error::Damaged(message),
            ChoiceError::SeveralIds { .. }
            | ChoiceError::SeveralSeries { .. }
            | ChoiceError::InsideBackup { .. }
            | ChoiceError::AboveBackups { .. } => Error::Ambiguous(message),
        }
    }
}
