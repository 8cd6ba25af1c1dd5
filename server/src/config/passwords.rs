//! The original's `passwords.conf`, in which each line is a password and a store's directory. Such
//! a login is the user `default`, may only append, and may use the text protocol.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;

use hbackup_proto_core::{Label, Right, Rights, Sha256, limits, user_text};

use super::error::{ConfigError, ConfigProblem, FilePosition};
use super::{ConfigFile, LoginSettings};

/// The logins in the order of their lines. Empty lines and those that start with `#` are passed
/// over.
pub(super) fn parse(file: &ConfigFile) -> Result<Vec<LoginSettings>, ConfigError> {
    let mut logins = Vec::new();
    for (number, line) in user_text::lines(&file.text) {
        let line = line.trim_ascii();
        if line.is_empty() || line.starts_with(b"#") {
            continue;
        }
        let position = FilePosition {
            file: file.path.clone(),
            line: Some(number),
        };
        logins.push(parse_line(line, position)?);
    }
    Ok(logins)
}

/// The password ends at the first space or tab. The directory is the rest, and may hold spaces.
fn parse_line(line: &[u8], position: FilePosition) -> Result<LoginSettings, ConfigError> {
    let Some(end) = line.iter().position(|byte| matches!(byte, b' ' | b'\t')) else {
        let problem = if line.starts_with(b"[") {
            ConfigProblem::MisnamedToml
        } else {
            ConfigProblem::NoDirectory
        };
        return Err(position.error(problem));
    };
    let (password, directory) = line.split_at(end);
    if password.len() > limits::PASSWORD {
        return Err(position.error(ConfigProblem::PasswordTooLong));
    }
    Ok(LoginSettings {
        user: Label::default_user(),
        rights: Rights::from_iter([Right::Append]),
        store: OsStr::from_bytes(directory.trim_ascii()).into(),
        legacy: true,
        password_digest: Sha256::of(password),
        is_from_passwords_conf: true,
        position,
    })
}
