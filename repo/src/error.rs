//! What can go wrong in a store, and the one mapping of that to exit codes and wire refusals.

use hbackup_os_core::SpoolError;
use hbackup_proto_core::listing::InvalidEntry;
use hbackup_proto_core::wire::{self, Advice, Refusal};
use hbackup_proto_core::{Sha256, Status, manifest, show};
use hbackup_transfer::{StageError, Symptom};

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error(
        "the store {0} does not exist; mount its disk, or make it with `hbackup-server init {0}`"
    )]
    Missing(String),
    #[error(
        "{0} is not a store: it has no store.toml and no hashed_file/; check that the store is \
         the first operand and that its disk is mounted, or make it a store with `hbackup-server init {0}`"
    )]
    NotAStore(String),
    #[error(
        "{0} was a store but has lost its store.toml; is its disk mounted? To start a new store \
         there, run `hbackup-server init {0}`"
    )]
    Unmounted(String),
    #[error(
        "the store {0} has format {1}, which is newer than this hbackup reads; upgrade hbackup"
    )]
    NewerFormat(String, u32),
    #[error("{0}/store.toml is damaged; move it away and run `hbackup-server init {0}`")]
    GarbledFormat(String),
    #[error("the store's file system has no hard links, which hbackup needs: {0}")]
    NoHardLinks(String),
    #[error("the store's disk is full: no {0} are left; prune the store or enlarge the disk")]
    Full(&'static str),
    #[error(
        "the store's disk has too little space left for this upload: {} free, and min_free is {}; prune the store \
         or enlarge the disk", show::size(*.free), show::size(*.min_free)
    )]
    LowSpace { free: u64, min_free: u64 },
    #[error(transparent)]
    Wire(#[from] wire::Error),
    #[error("the listing was refused: {0}")]
    Listing(#[from] InvalidEntry),
    #[error("the listing that the server built is not the one that the client has")]
    Mismatch,
    #[error(
        "the source is empty, and its last backup was not; is its disk mounted? --allow-empty permits it"
    )]
    Empty,
    #[error("another machine has synced since this one looked")]
    Overtaken,
    #[error("the manifest {name} is damaged: {cause}")]
    Manifest {
        name: Sha256,
        cause: manifest::Error,
    },
    #[error("{0}")]
    Damaged(String),
    /// A request that is well formed, but cannot be met.
    #[error("{0}")]
    Refused(String),
    /// As `Refused`, for one backup among several.
    #[error("{0}")]
    Unacceptable(String),
    /// The user must ask in another way.
    #[error("{0}")]
    Ambiguous(String),
}

impl Error {
    pub fn status(&self) -> Status {
        match self {
            Error::Manifest { .. } | Error::Damaged(_) => Status::Damage,
            Error::Ambiguous(_) => Status::Usage,
            _ => Status::Failed,
        }
    }

    pub fn refusal(&self) -> Refusal {
        let advice = match self {
            Error::Mismatch | Error::Listing(_) => Advice::SendEverything,
            Error::Overtaken => Advice::MergeAgain,
            Error::Unacceptable(_) => Advice::SkipBackup,
            _ => Advice::GiveUp,
        };
        Refusal {
            status: self.status(),
            advice,
            message: self.to_string(),
        }
    }

    /// Whether the peer went away, and may come back for what it has uploaded.
    pub fn is_disconnection(&self) -> bool {
        matches!(self, Error::Wire(error) if !matches!(error, wire::Error::Malformed(_)))
    }
}

/// A server's spools hold what a peer has sent, so their faults are mostly the connection's.
impl From<SpoolError> for Error {
    fn from(error: SpoolError) -> Error {
        match error {
            SpoolError::Interrupted => wire::Error::Closed.into(),
            SpoolError::InvalidItem(_) => wire::Error::malformed("an item is invalid").into(),
            SpoolError::File(_) => Error::Io(error.into()),
        }
    }
}

impl StageError for Error {
    fn symptom(&self) -> Symptom {
        match self {
            Error::Wire(error) => error.symptom(),
            _ => Symptom::Cause,
        }
    }
}
