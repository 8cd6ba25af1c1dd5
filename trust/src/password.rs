//! Checks a password, and reads one from a file.

use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Password;
use hbackup_proto_core::{limits, user_text};

use crate::{Error, Result};

/// Makes a password of `bytes`, if they are one line that is neither empty nor too long.
pub fn checked(bytes: Vec<u8>) -> Result<Password> {
    if bytes.is_empty() || bytes.len() > limits::PASSWORD || bytes.contains(&b'\n') {
        return Err(Error::InvalidPassword);
    }
    Ok(Password(bytes))
}

/// Reads the first line of `file` that is not blank, without the white space around it.
pub fn from_file(file: &Path) -> Result<Password> {
    let text = user_text::read(file)
        .doing("read the password file", Text::path(file))
        .map_err(Error::UnreadableFile)?;
    for (_number, line) in user_text::lines(&text) {
        let line = line.trim_ascii();
        if !line.is_empty() {
            return checked(line.to_vec());
        }
    }
    Err(Error::EmptyPasswordFile(file.to_owned()))
}
