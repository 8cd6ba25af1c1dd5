//! Why a sync has failed. A `folder` or `mount_point` in these is a path as the user would find it.

use std::path::PathBuf;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{BackupId, Name, PathError, RelPath, Right, Status};

/// How each refusal ends that is meant to keep a missing disk from passing for deleted files.
const ALLOW_EMPTY: &str =
    "--allow-empty goes on regardless, which can delete files on every machine";

#[derive(Debug, thiserror::Error)]
pub(crate) enum SyncError {
    #[error("sync takes neither -t nor -m; -mE is one word")]
    OptionOfBackup,
    #[error(
        "there is no terminal to ask on; say what becomes of a file on only one side:\n\
         --auto  copy what is new, and delete what was deleted since the last sync\n\
         -mE     (--mergeEverything) copy it\n\
         -dH     (--deleteOnHOST) delete it here if the remote lacks it\n\
         -dR     (--deleteOnREMOTE) delete it there if this folder lacks it"
    )]
    NoTerminal,
    #[error("a question got no answer, so nothing was synced")]
    NoAnswer,
    #[error("a sync of {} is already running", Text::path(.0))]
    AlreadyRunning(PathBuf),
    #[error("this login lacks the right `{0}`; sync needs `append` and `read`")]
    LacksRight(Right),
    #[error(
        "gave up after {attempts} tries, since the folder or {name} kept changing; try again later"
    )]
    KeptChanging { attempts: u64, name: Name },
    #[error("{path} can have no conflict copy: {cause}")]
    InvalidCopyName { path: RelPath, cause: PathError },
    #[error("every name for a conflict copy is taken; remove some")]
    NoFreeCopyName,
    #[error("{mount_point} was unmounted during the sync; mount it and sync again")]
    UnmountedMeanwhile { mount_point: String },

    #[error(
        "{folder} is empty, and {name} is not; is its disk mounted? -mE fills it again; \
         {ALLOW_EMPTY}"
    )]
    EmptyFolder { folder: String, name: Name },
    /// The folder itself, or a directory above it, has lost its disk.
    #[error("a file system was mounted on {mount_point}, and is not now; mount it; {ALLOW_EMPTY}")]
    NotMounted { mount_point: String },
    #[error(
        "{folder} has none of the files of its last sync, and may be another disk; -mE merges \
         both sides; {ALLOW_EMPTY}"
    )]
    MaybeAnotherDisk { folder: String },
    #[error(
        "{name} has never been synced to this store, so -dH would leave {folder} empty; \
         {ALLOW_EMPTY}"
    )]
    NeverSynced { folder: String, name: Name },

    #[error(
        "nothing was synced, since {id}, the newest state of {name}, is damaged; `hbackup-server \
         forget` drops it, and the folders then sync from the one before"
    )]
    DamagedState { id: BackupId, name: Name },
    #[error(
        "nothing was synced, since {path} of {name} is damaged in the store, and this folder has \
         no copy; a backup or a sync from a machine that has one repairs it"
    )]
    DamagedFile { path: RelPath, name: Name },
}

impl SyncError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            SyncError::OptionOfBackup | SyncError::NoTerminal => Status::Usage,
            SyncError::AlreadyRunning(_) => Status::Busy,
            SyncError::DamagedState { .. } | SyncError::DamagedFile { .. } => Status::Damage,
            _ => Status::Failed,
        }
    }
}
