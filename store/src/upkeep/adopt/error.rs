//! Why a tree cannot be adopted.

use hbackup_proto_core::{BackupId, PathError, RelPath};
use hbackup_repo::Error;

#[derive(Debug, thiserror::Error)]
pub(super) enum AdoptError {
    #[error("cannot adopt data/{tree}: {reason}")]
    Refused { tree: RelPath, reason: NotAdoptable },
    #[error("data/{tree} is being added to, or holds special files")]
    Changing { tree: RelPath },
    #[error("adopted data/{tree} as {id}, but it is damaged; run `hbackup-check {store} --repair`")]
    AdoptedDamaged {
        tree: RelPath,
        id: BackupId,
        store: String,
    },
}

#[derive(Debug, thiserror::Error)]
pub(super) enum NotAdoptable {
    #[error("there is no such tree")]
    Missing,
    #[error("it is already the tree of the backup {0}")]
    Recorded(BackupId),
    #[error("it is the tree of a new backup")]
    NewBackup,
    #[error("it lies inside data/{0}, the tree of another backup")]
    Inside(RelPath),
    #[error("it holds data/{0}, the tree of another backup")]
    Holds(RelPath),
    #[error("it is being published or removed, or a crash left it so")]
    Unfinished,
    /// Its path cannot be a NAME.
    #[error("{0}")]
    InvalidName(PathError),
}

impl NotAdoptable {
    /// Returns the error that refuses `tree` for this reason.
    pub(super) fn refuse(self, tree: &RelPath) -> Error {
        let tree = tree.clone();
        AdoptError::Refused { tree, reason: self }.into()
    }
}

impl From<AdoptError> for Error {
    fn from(error: AdoptError) -> Error {
        let message = error.to_string();
        match error {
            AdoptError::Refused { .. } | AdoptError::Changing { .. } => Error::Refused(message),
            AdoptError::AdoptedDamaged { .. } => Error::Damaged(message),
        }
    }
}
