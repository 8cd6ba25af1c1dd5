//! Why a server cannot be trusted, or a password cannot be used.

use std::path::PathBuf;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Fingerprint;
use hbackup_proto_core::{Status, limits};

use crate::endpoint::Endpoint;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// A pinned key cannot be read or written.
    #[error(transparent)]
    Pin(hbackup_os_core::Error),
    #[error(
        "the key of {endpoint} has changed ({}), so this may be an impostor; the password was not \
         sent\n\
         if the server's log shows the new key, accept it with: hbackup trust {endpoint} {new}",
        describe_old_key(.old)
    )]
    KeyChanged {
        endpoint: Endpoint,
        /// It is `None` if the pin is damaged.
        old: Option<Fingerprint>,
        new: Fingerprint,
    },
    /// A file that the user has named cannot be read.
    #[error(transparent)]
    UnreadableFile(hbackup_os_core::Error),
    #[error(
        "{} holds no PEM certificate; give the file with BEGIN CERTIFICATE in it",
        Text::path(.0)
    )]
    NoCertificate(PathBuf),
    #[error("the password file {} is empty", Text::path(.0))]
    EmptyPasswordFile(PathBuf),
    #[error("a password is one line of 1 to {} bytes", limits::PASSWORD)]
    InvalidPassword,
}

impl Error {
    /// The exit code.
    pub fn status(&self) -> Status {
        match self {
            Error::Pin(_) | Error::KeyChanged { .. } => Status::Failed,
            Error::UnreadableFile(_)
            | Error::NoCertificate(_)
            | Error::EmptyPasswordFile(_)
            | Error::InvalidPassword => Status::Usage,
        }
    }
}

fn describe_old_key(old: &Option<Fingerprint>) -> String {
    match old {
        Some(key) => format!("it was {key}"),
        None => "its pin is damaged".to_owned(),
    }
}
