//! Why a backup, a watch or the original's protocol has failed. Another try would meet each of
//! these errors again. A lost connection, which may be tried again, is an error of the wire.

use std::process::ExitStatus;

use hbackup_proto_core::Status;

/// Each `path`, `input` and `job` is already in the form that is shown to the user.
#[derive(Debug, thiserror::Error)]
pub(crate) enum BackupError {
    #[error("{job} is already running")]
    AlreadyRunning { job: String },
    #[error("cannot back up {path}: {reason}")]
    UnreadableSource { path: String, reason: String },
    /// The original's command line stops at the first entry that cannot be read, unless it has
    /// `-e`.
    #[error("cannot back up {path}: {reason}; with -e LOG the run would go on without it")]
    UnreadableEntry { path: String, reason: String },
    #[error(
        "the backup would be empty, since the patterns exclude every file; --allow-empty permits it"
    )]
    EverythingExcluded,
    #[error("{input} is not kept, since the command failed ({status})")]
    CommandFailed { input: String, status: ExitStatus },
    #[error("{input} is empty; --allow-empty permits it")]
    EmptyInput { input: String },
    /// `watch` was told to stop, and its last backup failed with this error.
    #[error("stopped with changes that are not backed up: {0}")]
    UnsavedChanges(Box<dyn std::error::Error + Send + Sync>),

    // The rest are met only with `--legacy`.
    #[error("--legacy needs a daemon's host and port")]
    LegacyNeedsDaemon,
    #[error("the server refused the password")]
    PasswordRefused,
    #[error("the server refused the login: {reply}")]
    LoginRefused { reply: String },
    /// The server hangs up after this reply.
    #[error("the server answered {request} with: {reply}")]
    FatalReply { request: String, reply: String },
    #[error("the server did not finish the backup: {reply}")]
    NotFinished { reply: String },
    #[error(
        "{path} has no files, and its last backup had some; is its disk mounted? --allow-empty \
         permits it"
    )]
    SourceEmptied { path: String },
}

impl BackupError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            BackupError::AlreadyRunning { .. } => Status::Busy,
            BackupError::LegacyNeedsDaemon => Status::Usage,
            _ => Status::Failed,
        }
    }
}
