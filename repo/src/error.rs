//! What can go wrong in a store, and the one mapping of that to exit codes and wire refusals.

use hbackup_os_core::SpoolError;
use hbackup_proto_core::listing::InvalidEntry;
use hbackup_proto_core::wire::{self, Advice, Refusal};
use hbackup_proto_core::{Sha256, Status, manifest, show};
use hbackup_transfer::{StageError, Symptom};

/// Why a store cannot do what was asked. Where a variant concerns a whole store, its first field is
/// that store's path, as it is shown to people.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A system call has failed. The error says which, and on what path.
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    /// There is nothing at the store's path.
    #[error(
        "the store {0} does not exist; mount its disk, or make it with `hbackup-server init {0}`"
    )]
    Missing(String),
    /// The path exists, but shows no sign of being a store.
    #[error(
        "{0} is not a store: it has no store.toml and no hashed_file/; check that the store is \
         the first operand and that its disk is mounted, or make it a store with \
         `hbackup-server init {0}`"
    )]
    NotAStore(String),
    /// The path is known to have held a store. To start a new one there unasked could fill the disk
    /// beneath a mount point, with backups that the real store would later hide.
    #[error(
        "{0} was a store but has lost its store.toml; is its disk mounted? To start a new store \
         there, run `hbackup-server init {0}`"
    )]
    Unmounted(String),
    /// A later release has made the store. The second field is the number of its format.
    #[error(
        "the store {0} has format {1}, which is newer than this hbackup reads; upgrade hbackup"
    )]
    NewerFormat(String, u32),
    /// The file that gives the store's format cannot be parsed.
    #[error("{0}/store.toml is damaged; move it away and run `hbackup-server init {0}`")]
    GarbledFormat(String),
    /// The file system cannot make hard links. The field says how that showed.
    #[error("the store's file system has no hard links, which hbackup needs: {0}")]
    NoHardLinks(String),
    /// The disk has run out of what the field names: inodes, or bytes of space.
    #[error("the store's disk is full: no {0} are left; prune the store or enlarge the disk")]
    Full(&'static str),
    /// The disk is not full, but an upload would eat into the space that is to stay free. Both
    /// fields are in bytes.
    #[error(
        "the store's disk has too little space left for this upload: {} free, and min_free is {}; \
         prune the store or enlarge the disk",
        show::size(*.free),
        show::size(*.min_free)
    )]
    LowSpace { free: u64, min_free: u64 },
    /// The connection has ended, or the peer has broken the protocol.
    #[error(transparent)]
    Wire(#[from] wire::Error),
    /// A client's listing, or what its changes make of the base, forms no valid tree.
    #[error("the listing was refused: {0}")]
    Listing(#[from] InvalidEntry),
    /// At the commit, the two ends have different digests for the manifest.
    #[error("the listing that the server built is not the one that the client has")]
    Mismatch,
    /// A backup has nothing, where the last one had something.
    #[error(
        "the source is empty, and its last backup was not; is its disk mounted? --allow-empty \
         permits it"
    )]
    Empty,
    /// A sync's parent is not the newest backup of its NAME.
    #[error("another machine has synced since this one looked")]
    Overtaken,
    /// The manifest with this name cannot be used.
    #[error("the manifest {name} is damaged: {cause}")]
    Manifest {
        name: Sha256,
        cause: manifest::Error,
    },
    /// Something else in the store is damaged, as the message says.
    #[error("{0}")]
    Damaged(String),
    /// A request is well formed, but cannot be met.
    #[error("{0}")]
    Refused(String),
    /// A request for one backup cannot be met. A client that has several goes on with the next.
    #[error("{0}")]
    Unacceptable(String),
    /// What the user gave is unclear or invalid, and must be given in another way.
    #[error("{0}")]
    Ambiguous(String),
}

impl Error {
    /// The exit code of a command that ends with this error.
    pub fn status(&self) -> Status {
        match self {
            Error::Manifest { .. } | Error::Damaged(_) => Status::Damage,
            Error::Ambiguous(_) => Status::Usage,
            _ => Status::Failed,
        }
    }

    /// What a server tells its client of this error.
    pub fn refusal(&self) -> Refusal {
        let advice = match self {
            // The likely cause is that the client's copy of the base differs from the server's.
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
        match self {
            Error::Wire(wire::Error::Malformed(_)) => false,
            Error::Wire(_) => true,
            _ => false,
        }
    }
}

/// A server's spools hold what a peer has sent. So a spool that is cut short means that the
/// connection has closed, and an item that cannot be decoded is the peer's fault.
impl From<SpoolError> for Error {
    fn from(error: SpoolError) -> Error {
        match error {
            SpoolError::Interrupted => wire::Error::Closed.into(),
            SpoolError::InvalidItem(_) => wire::Error::malformed("an item is invalid").into(),
            SpoolError::File(_) => Error::Io(error.into()),
        }
    }
}

/// When several stages fail together, an error of the store's own is the cause. One of the
/// connection may only be a result of that.
impl StageError for Error {
    fn symptom(&self) -> Symptom {
        match self {
            Error::Wire(error) => error.symptom(),
            _ => Symptom::Cause,
        }
    }
}
