//! Why the command has failed, and with which exit code.

mod answer;
mod call;
mod entry;
mod usage;

use std::path::PathBuf;

use hbackup_os_core::SpoolError;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, Status};

pub(crate) use self::answer::AnswerError;
pub(crate) use self::call::{CallError, TransportError};
pub(crate) use self::entry::{DownloadError, SkipReason};
pub(crate) use self::usage::{PropertiesFault, SettingFault, UsageError};

pub(crate) type Result<T, E = Error> = std::result::Result<T, E>;

/// What is said wherever a path runs into this fault of the PHP server.
const PHP_ALTERS_PATHS: &str = "the PHP server cannot serve a path with a space or any of \"'&?#*";

/// A failure that ends the command. One that concerns a single entry is only logged.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Error {
    #[error(transparent)]
    Io(#[from] hbackup_os_core::Error),
    #[error(transparent)]
    Trust(#[from] hbackup_trust::Error),
    #[error(transparent)]
    Usage(#[from] UsageError),
    #[error("cannot clone into {}, which is a clone itself", Text::path(.0))]
    InsideClone(PathBuf),
    #[error("{} already exists; pull there, or clone somewhere else", Text::path(.0))]
    AlreadyExists(PathBuf),
    #[error("a pull into {} is already running", Text::path(.0))]
    AlreadyRunning(PathBuf),
    /// The HTTP client cannot be set up.
    #[error(transparent)]
    HttpClient(TransportError),
    #[error("cannot open {repository}: {cause}")]
    CannotOpen {
        repository: String,
        cause: AnswerError,
    },
    #[error("cannot list {}{repository}: {cause}", part_of(.part))]
    CannotList {
        repository: String,
        part: RelPath,
        cause: AnswerError,
    },
    #[error("stopped early: {0}")]
    StoppedEarly(StopReason),
}

/// Why the remaining downloads of a pull would fail too.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum StopReason {
    #[error("the disk is full")]
    DiskFull,
    #[error("the server no longer answers")]
    NoAnswer,
    #[error("the server no longer accepts the login")]
    LoginRefused,
}

impl Error {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            Error::Trust(error) => error.status(),
            Error::Usage(_) => Status::Usage,
            Error::AlreadyRunning(_) => Status::Busy,
            _ => Status::Failed,
        }
    }
}

impl From<SpoolError> for Error {
    fn from(error: SpoolError) -> Error {
        Error::Io(error.into())
    }
}

/// The words that come before a repository's name, if only a part of it is meant.
fn part_of(part: &RelPath) -> String {
    if part.is_root() {
        String::new()
    } else {
        format!("/{} of ", Text(part.as_bytes()))
    }
}
