//! The original's `passwords.conf`: lines of `password directory`.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;

use hbackup_proto_core::{Label, Right, Sha256, limits, user_text};

use super::{Error, Login, Place};

pub(super) fn parse(file: &Path, text: &[u8]) -> Result<Vec<Login>, Error> {
    let lines = user_text::lines(text).map(|(number, line)| (number, line.trim_ascii()));
    let login = |(number, line): (usize, &[u8])| {
        let place = Place {
            file: file.to_owned(),
            line: Some(number),
        };
        let Some(end) = line.iter().position(|byte| matches!(byte, b' ' | b'\t')) else {
            let hint = if line.starts_with(b"[") {
                "; a TOML file's name must end in .toml"
            } else {
                ""
            };
            return Err(place.error(format!(
                "expected a password, a space and the store's directory{hint}"
            )));
        };
        let (password, directory) = line.split_at(end);
        if password.len() > limits::PASSWORD {
            return Err(place.error("the password is longer than 1024 bytes"));
        }
        Ok(Login {
            user: Label::default_user(),
            rights: [Right::Append].into_iter().collect(),
            store: OsStr::from_bytes(directory.trim_ascii()).into(),
            legacy: true,
            digest: Sha256::of(password),
            plain_line: true,
            place,
        })
    };
    lines
        .filter(|(_, line)| !line.is_empty() && !line.starts_with(b"#"))
        .map(login)
        .collect()
}
