//! Where a password comes from: a file, the environment, or a prompt.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use hbackup_proto_core::wire::Password;
use hbackup_trust::password::{checked, from_file};

use crate::remote::Remote;
use crate::{Error, Result};

pub(crate) const VARIABLE: &str = "HBACKUP_PASSWORD";

/// `flag` is the option that names the file, for the message.
pub(crate) fn obtain(file: Option<&Path>, flag: &str, remote: &Remote) -> Result<Password> {
    if let Some(file) = file {
        return Ok(from_file(file)?);
    }
    if let Some(value) = std::env::var_os(VARIABLE).filter(|value| !value.is_empty()) {
        return Ok(checked(value.into_vec())?);
    }
    let interactive = io::stdin().is_terminal() || io::stderr().is_terminal();
    match interactive.then(|| rpassword::prompt_password(format!("Password for {remote}: "))) {
        Some(Ok(typed)) => Ok(checked(typed.into_bytes())?),
        _ => Err(Error::Usage(format!(
            "{remote} needs a password; give {flag} or set {VARIABLE}"
        ))),
    }
}
