//! Why a command line, or a command that reads or replicates, has failed.

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Kind, RelPath, Status};
use hbackup_trust::AddressError;

/// A field called `backup` holds a backup's id, or the path of a tree that has none.
#[derive(Debug, thiserror::Error)]
pub(crate) enum CommandError {
    #[error("{host} {port}: {cause}")]
    InvalidAddress {
        host: String,
        port: u16,
        cause: AddressError,
    },
    #[error("standard input and a command's output need a NAME; give --name")]
    StreamWithoutName,
    #[error("--legacy and --dry-run need a PATH")]
    OptionNeedsPath,

    #[error(
        "{backup} has no {path}; a path starts below the backup's top, as `hbackup ls` shows it"
    )]
    NoSuchPath { backup: String, path: RelPath },
    #[error(
        "{backup} has no {path}; it is a subset, and `hbackup find` shows which backups have a file"
    )]
    NotInSubset { backup: String, path: RelPath },
    #[error("{path} in {backup} {}", describe_other_kind(.kind))]
    NotAFile {
        backup: String,
        path: RelPath,
        kind: Box<Kind>,
    },
    /// The server has given up on a file, and has then found it damaged.
    #[error("{path} is damaged: {reason}")]
    DamagedContent { path: RelPath, reason: String },
    /// The server has given up on a file, and has found no damage.
    #[error("{path} cannot be read from the store: {reason}")]
    UnreadableContent { path: RelPath, reason: String },
    #[error("{0} is damaged: its content does not match its digests")]
    WrongContent(RelPath),

    #[error("FROM and TO are the same store")]
    SameStore,
    #[error("no backup in {from} has that NAME, user and host; `hbackup list` shows them")]
    NothingToReplicate { from: String },
    /// What the source says is wrong with a backup's record or manifest.
    #[error("{0}")]
    DamagedBackup(String),
    #[error("these files are damaged at the source:{}", lines(.0))]
    DamagedAtSource(Vec<RelPath>),
    #[error(
        "these files did not arrive, though the source found no damage; check that it may read \
         them:{}",
        lines(.0)
    )]
    NotArrived(Vec<RelPath>),
}

impl CommandError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            CommandError::InvalidAddress { .. }
            | CommandError::StreamWithoutName
            | CommandError::OptionNeedsPath
            | CommandError::SameStore => Status::Usage,
            CommandError::DamagedContent { .. }
            | CommandError::WrongContent(_)
            | CommandError::DamagedBackup(_)
            | CommandError::DamagedAtSource(_) => Status::Damage,
            CommandError::NoSuchPath { .. }
            | CommandError::NotInSubset { .. }
            | CommandError::NotAFile { .. }
            | CommandError::UnreadableContent { .. }
            | CommandError::NothingToReplicate { .. }
            | CommandError::NotArrived(_) => Status::Failed,
        }
    }
}

/// Says what an entry is, where a file was expected.
fn describe_other_kind(kind: &Kind) -> String {
    match kind {
        Kind::Dir => "is a directory; name a file in it".to_owned(),
        Kind::Symlink { target } => format!("is a symlink to {}", Text(target)),
        Kind::Skipped { reason } => format!("was skipped: {reason}"),
        _ => "is a FIFO or a device".to_owned(),
    }
}

/// Each path on a new line.
fn lines(paths: &[RelPath]) -> String {
    paths.iter().map(|path| format!("\n{path}")).collect()
}
