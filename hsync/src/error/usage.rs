//! What is wrong with the command line or with the properties.
//!
//! No message repeats a stray operand or the value of a property. Either may be a password that has
//! lost its `-p`, or whose line was edited wrongly.

use std::path::PathBuf;

use hbackup_proto_core::PathError;
use hbackup_proto_core::show::Text;

use crate::limits;
use crate::properties::BadEscape;

#[derive(Debug, thiserror::Error)]
pub(crate) enum UsageError {
    #[error("usage: hsync [OPTIONS] clone|pull|info [DIR]; -help lists the options")]
    UnexpectedArgument,
    #[error("there is no option -{0}; -help lists them")]
    UnknownOption(String),
    #[error("-{0} needs a value")]
    MissingValue(String),
    #[error("the path of {} is not UTF-8", Text::path(.0))]
    PathNotUtf8(PathBuf),
    #[error("cannot work in {}: {cause}", Text::path(.dir))]
    InvalidDirectory { dir: PathBuf, cause: PathError },
    #[error("a folder cannot be named {0}; make a folder, and pull there with -url and -r")]
    InvalidFolderName(String),
    #[error(transparent)]
    UnreadableProperties(hbackup_os_core::Error),
    #[error("cannot use {}: {fault}", Text::path(.file))]
    UnusableProperties {
        file: PathBuf,
        fault: PropertiesFault,
    },
    #[error("no {key} is set; give {option}, or run this inside a clone")]
    MissingSetting {
        key: &'static str,
        option: &'static str,
    },
    #[error("{key} is not valid: {fault}")]
    InvalidSetting {
        key: &'static str,
        fault: SettingFault,
    },
}

/// Why a properties file is refused.
#[derive(Debug, thiserror::Error)]
pub(crate) enum PropertiesFault {
    #[error("it is not a file")]
    NotAFile,
    #[error("it belongs to another user")]
    OtherOwner,
    #[error(transparent)]
    Syntax(BadEscape),
}

/// Why the value of a property is refused.
#[derive(Debug, thiserror::Error)]
pub(crate) enum SettingFault {
    #[error("write http[s]://host[:port]/hsync.php")]
    NotHttpUrl,
    #[error("fingerprint and ca need https")]
    NeedsHttps,
    #[error("give 1 to {}", limits::MOST_JOBS)]
    JobsOutOfRange,
    #[error("it cannot hold a colon; give the password with -p")]
    ColonInUser,
    #[error("give true or false")]
    NotBoolean,
    #[error("there are only ExtCheckModified, ExtCheckSize, ExtUnixPerms and ExtUpdateModifyDate")]
    UnknownExtension,
    /// What the parser of fingerprints or of durations has said.
    #[error("{0}")]
    Unparsable(&'static str),
}

impl SettingFault {
    /// The error for this fault in the property `key`.
    pub(crate) fn in_property(self, key: &'static str) -> UsageError {
        UsageError::InvalidSetting { key, fault: self }
    }
}
