//! Where a password comes from: a file, the environment, or a prompt.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Password;
use hbackup_proto_core::{limits, user_text};

use crate::remote::Remote;
use crate::{Error, Result};

pub(crate) const VARIABLE: &str = "HBACKUP_PASSWORD";

pub(crate) fn checked(bytes: Vec<u8>) -> Result<Password> {
    if bytes.is_empty() || bytes.len() > limits::PASSWORD || bytes.contains(&b'\n') {
        return Err(Error::Usage(
            "a password is one line of 1 to 1024 bytes".to_owned(),
        ));
    }
    Ok(Password(bytes))
}

/// The first line that is not blank, less the white space around it.
pub(crate) fn from_file(file: &Path) -> Result<Password> {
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

/// `flag` is the option that names the file, for the message.
pub(crate) fn obtain(file: Option<&Path>, flag: &str, remote: &Remote) -> Result<Password> {
    if let Some(file) = file {
        return from_file(file);
    }
    if let Some(value) = std::env::var_os(VARIABLE).filter(|value| !value.is_empty()) {
        return checked(value.into_vec());
    }
    let interactive = io::stdin().is_terminal() || io::stderr().is_terminal();
    match interactive.then(|| rpassword::prompt_password(format!("Password for {remote}: "))) {
        Some(Ok(typed)) => checked(typed.into_bytes()),
        _ => Err(Error::Usage(format!(
            "{remote} needs a password; give {flag} or set {VARIABLE}"
        ))),
    }
}
