//! Where the password for a daemon comes from: a file, the environment, or a prompt.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use hbackup_proto_core::wire::Password;
use hbackup_trust::password::{checked, from_file};

use crate::Result;
use crate::error::ConnectError;
use crate::remote::Remote;

/// The variable that may hold the password. It is kept from the programs that `hbackup` starts.
pub(crate) const VARIABLE: &str = "HBACKUP_PASSWORD";

/// Takes the password from `file` if there is one, else from the environment, else from the
/// terminal. `option` is what would name the file, for the message if there is no password.
pub(crate) fn obtain(
    file: Option<&Path>,
    option: &'static str,
    remote: &Remote,
) -> Result<Password> {
    if let Some(file) = file {
        return Ok(from_file(file)?);
    }
    if let Some(value) = std::env::var_os(VARIABLE)
        && !value.is_empty()
    {
        return Ok(checked(value.into_vec())?);
    }
    // Standard input may be the pipe that is backed up. The prompt uses the terminal itself.
    let is_interactive = io::stdin().is_terminal() || io::stderr().is_terminal();
    if is_interactive
        && let Ok(entered) = rpassword::prompt_password(format!("Password for {remote}: "))
    {
        return Ok(checked(entered.into_bytes())?);
    }
    let error = ConnectError::NoPassword {
        remote: remote.to_string(),
        option,
        variable: VARIABLE,
    };
    Err(error.into())
}
