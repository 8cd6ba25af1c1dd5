//! What is wrong with a file of settings, and where. No message quotes a line of the file, since
//! that may hold a password.

use std::fmt;
use std::path::PathBuf;

use hbackup_proto_core::show::Text;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("{position}: {problem}")]
pub(crate) struct ConfigError {
    position: FilePosition,
    problem: ConfigProblem,
}

/// A line of a file, or the file as a whole.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct FilePosition {
    pub(super) file: PathBuf,
    /// The first line is number 1.
    pub(super) line: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub(super) enum ConfigProblem {
    /// It holds the system's reason.
    #[error("{0}")]
    Unreadable(String),
    #[error("it is not UTF-8; save the file as that")]
    NotUtf8,
    /// It holds the TOML reader's complaint, as `explain` words it.
    #[error("{0}")]
    Toml(String),

    #[error("expected a password, a space and the store's directory")]
    NoDirectory,
    #[error(
        "expected a password, a space and the store's directory; a TOML file's name must end in \
         .toml"
    )]
    MisnamedToml,
    #[error("the password is longer than 1024 bytes")]
    PasswordTooLong,
    #[error("{earlier} has the same password, and a password must name one user")]
    RepeatedPassword { earlier: FilePosition },

    #[error("the store's path is empty")]
    EmptyPath,
    #[error("another file has a store of this name")]
    RepeatedStore,
    #[error("another file has a [tls] section")]
    RepeatedTls,
    #[error("{0}")]
    BadUserName(&'static str),
    #[error("another file has a user of this name")]
    RepeatedUser,
    #[error("give either password or password_sha256")]
    NotOnePassword,
    #[error("there is no [store.{name}]; add that section, or give the file that has it with -f")]
    NoStores { name: String },
    #[error("there is no [store.{name}]; the stores are: {}", defined.join(", "))]
    UnknownStore { name: String, defined: Vec<String> },
    #[error("give either public = true or users")]
    PublicWithUsers,
    #[error("a store or another repository has this name")]
    RepeatedRepository,
}

impl FilePosition {
    pub(super) fn error(&self, problem: ConfigProblem) -> ConfigError {
        ConfigError {
            position: self.clone(),
            problem,
        }
    }
}

impl fmt::Display for FilePosition {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text::path(&self.file).fmt(f)?;
        if let Some(line) = self.line {
            write!(f, ", line {line}")?;
        }
        Ok(())
    }
}

impl From<ConfigError> for crate::Error {
    fn from(error: ConfigError) -> crate::Error {
        crate::Error::Usage(error.to_string())
    }
}
