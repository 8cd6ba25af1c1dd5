//! Checks a password, and reads one from a file.

use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Password;
use hbackup_proto_core::{limits, user_text};

use crate::{Error, Result};

pub fn checked(bytes: Vec<u8>) -> Result<Password> {
    if bytes.is_empty() || bytes.len() > limits::PASSWORD || bytes.contains(&b'\n') {
        return Err(Error::Usage(
            "a password is one line of 1 to 1024 bytes".to_owned(),
        ));
    }
    Ok(Password(bytes))
}

/// The first line that is not blank, less the white space around it.
pub fn from_file(file: &Path) -> Result<Password> {
    let text = user_text::read(file).doing("read the password file", Text::path(file));
    let text = text.map_err(|error| Error::Usage(error.to_string()))?;
    let line = user_text::lines(&text)
        .map(|(_, line)| line.trim_ascii())
        .find(|line| !line.is_empty());
    checked(
        line.ok_or_else(|| {
            Error::Usage(format!("the password file {} is empty", Text::path(file)))
        })?
        .to_vec(),
    )
}
