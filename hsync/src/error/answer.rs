//! Why the server's description or listing of a repository cannot be used.

use std::io;

use hbackup_os_core::SpoolError;
use hbackup_proto_core::show;

use super::PHP_ALTERS_PATHS;
use super::call::CallError;
use crate::json::JsonError;
use crate::limits;

#[derive(Debug, thiserror::Error)]
pub(crate) enum AnswerError {
    #[error(transparent)]
    Call(#[from] CallError),
    #[error(transparent)]
    Json(#[from] JsonError),
    /// The temporary file in which a listing is sorted has failed.
    #[error("{}", show::cause(.0))]
    Sorting(io::Error),
    #[error("the answer names no version of hsync; check the URL")]
    NoVersion,
    #[error("the server has no directory there")]
    NoDirectory,
    #[error("it is more than {} levels deep", limits::MOST_LEVELS)]
    TooDeep,
    #[error("it has more than {} entries", limits::MOST_ENTRIES)]
    TooManyEntries,
    #[error(
        "its paths add up to more than {}",
        show::size(limits::LARGEST_LISTING)
    )]
    PathsTooLong,
    #[error("{PHP_ALTERS_PATHS}")]
    AlteredPath,
}

impl From<SpoolError> for AnswerError {
    fn from(error: SpoolError) -> AnswerError {
        AnswerError::Sorting(error.into())
    }
}
