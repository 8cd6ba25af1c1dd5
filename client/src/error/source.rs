//! Why a source cannot be backed up. An entry that cannot be read is not among these errors: it is
//! skipped, and the backup goes on without it.

use std::path::PathBuf;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{PathError, Status};

/// The way to back up a device or a FIFO.
const REDIRECT_INSTEAD: &str =
    "to back up what it yields, give - as PATH and redirect standard input";

/// Each path is the source's, as the user gave it.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SourceError {
    #[error("{} is no file, directory or symlink; {REDIRECT_INSTEAD}", Text::path(.0))]
    SpecialFile(PathBuf),
    #[error(
        "{} is a symlink to something that is no file or directory; {REDIRECT_INSTEAD}",
        Text::path(.0)
    )]
    SymlinkToSpecialFile(PathBuf),
    #[error("{} was removed while it was backed up", Text::path(.0))]
    Removed(PathBuf),
    #[error("{} has vanished", Text::path(.0))]
    Vanished(PathBuf),
    #[error("{} cannot be a NAME, since {why}; give one", Text::path(path))]
    NoDefaultName { path: PathBuf, why: PathError },
    #[error(
        "{} is {what}, which cannot be backed up into itself",
        Text::path(path)
    )]
    OwnDirectory { path: PathBuf, what: &'static str },
    #[error(
        "-x {expression}: the regular expression is invalid: {}",
        regex_problem(expression, cause)
    )]
    InvalidExpression {
        expression: String,
        cause: Box<fancy_regex::Error>,
    },
    /// `origin` says where the pattern was given.
    #[error("{origin}: {cause}")]
    InvalidPattern {
        origin: String,
        cause: Box<ignore::Error>,
    },
    /// Each pattern is valid, but no matcher can be built for them together.
    #[error("--exclude: {0}")]
    UnusablePatterns(Box<ignore::Error>),
    #[error("{0}")]
    UnreadablePatternFile(hbackup_os_core::Error),
    #[error(
        "{}, line {line}: it is not UTF-8; save the file as that",
        Text::path(file)
    )]
    PatternNotUtf8 { file: PathBuf, line: usize },
}

impl SourceError {
    /// The exit code.
    pub(crate) fn status(&self) -> Status {
        match self {
            SourceError::SpecialFile(_)
            | SourceError::SymlinkToSpecialFile(_)
            | SourceError::Removed(_)
            | SourceError::Vanished(_) => Status::Failed,
            SourceError::NoDefaultName { .. }
            | SourceError::OwnDirectory { .. }
            | SourceError::InvalidExpression { .. }
            | SourceError::InvalidPattern { .. }
            | SourceError::UnusablePatterns(_)
            | SourceError::UnreadablePatternFile(_)
            | SourceError::PatternNotUtf8 { .. } => Status::Usage,
        }
    }
}

/// Says what is wrong with an expression. Only the last line of `cause` is used, since the lines
/// before it quote the expression as it was translated, which the user has never seen.
fn regex_problem(expression: &str, cause: &fancy_regex::Error) -> String {
    let explanation = cause.to_string();
    let problem = explanation.lines().last().unwrap_or_default();
    if expression.starts_with('*') {
        format!("{problem}; for a glob, use --exclude")
    } else {
        problem.to_owned()
    }
}
