//! The user and the password for HTTP Basic authentication, and where they come from.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::Path;

use base64::prelude::{BASE64_STANDARD, Engine};
use hbackup_os_core::Context;
use hbackup_proto_core::show::Text;
use hbackup_proto_core::wire::Password;
use hbackup_trust::password;
use percent_encoding::percent_decode_str;
use reqwest::Url;

use crate::error::{Result, SettingFault};
use crate::properties::Properties;

/// It is not `HBACKUP_PASSWORD`, which a job that also backs up would send to a stranger's server.
const PASSWORD_VARIABLE: &str = "HSYNC_PASSWORD";

pub(crate) struct BasicLogin {
    user: String,
    password: Password,
}

impl BasicLogin {
    /// Returns `None` if neither the properties nor the URL name a user.
    pub(super) fn new(
        properties: &Properties,
        url: &Url,
        base: &Path,
    ) -> Result<Option<BasicLogin>> {
        let user_in_url = percent_decode_str(url.username()).decode_utf8_lossy();
        let user = properties.trimmed("username").unwrap_or(&user_in_url);
        if user.is_empty() {
            return Ok(None);
        }
        if user.contains(':') {
            return Err(SettingFault::ColonInUser.in_property("username").into());
        }
        Ok(Some(BasicLogin {
            user: user.to_owned(),
            password: find_password(properties, url, base, user)?,
        }))
    }

    /// The user and the password, as the `Authorization` header has them.
    pub(crate) fn credentials(&self) -> String {
        let Password(password) = &self.password;
        BASE64_STANDARD.encode([self.user.as_bytes(), b":", password].concat())
    }

    /// Takes the password out of a server's text, in either form in which that may repeat it.
    pub(crate) fn redact(&self, text: String) -> String {
        let Password(password) = &self.password;
        if password.is_empty() {
            return text;
        }
        text.replace(&self.credentials(), "...")
            .replace(&*String::from_utf8_lossy(password), "...")
    }
}

/// Takes the password from the first place that has one, and asks for it as a last resort.
fn find_password(properties: &Properties, url: &Url, base: &Path, user: &str) -> Result<Password> {
    if let Some(given) = properties.get("password") {
        return Ok(Password(given.into()));
    }
    if let Some(file) = properties.trimmed("passwordfile") {
        return Ok(password::from_file(&base.join(file))?);
    }
    if let Some(encoded) = url.password() {
        return Ok(Password(percent_decode_str(encoded).collect()));
    }
    if let Some(value) = std::env::var_os(PASSWORD_VARIABLE) {
        return Ok(Password(value.into_vec()));
    }
    if io::stdin().is_terminal() {
        let prompt = format!("Password of {}: ", Text(user.as_bytes()));
        let entered = rpassword::prompt_password(prompt).doing("read", "the password")?;
        return Ok(Password(entered.into()));
    }
    // The PHP server itself asks only for a name.
    Ok(Password(Vec::new()))
}
