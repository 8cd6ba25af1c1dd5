//! What the properties mean. All of them are checked here, before the server is asked anything.

use std::io::{self, IsTerminal};
use std::os::unix::ffi::OsStringExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hbackup_os_core::Context;
use hbackup_proto_core::user_text;
use hbackup_proto_core::wire::{Fingerprint, Password};
use percent_encoding::percent_decode_str;
use reqwest::Url;

use super::limits;
use super::properties::Properties;
use crate::{Error, Result};
use hbackup_trust::password;

pub(super) const KEYS: [&str; 16] = [
    "url",
    "repository",
    "username",
    "password",
    "passwordfile",
    "delete",
    "overwrite",
    "perms",
    "checksize",
    "checkmodified",
    "createlinks",
    "extensions",
    "fingerprint",
    "ca",
    "jobs",
    "timeout",
];

/// Pairs of which an option for one overrides a saved value of the other.
pub(super) const ALTERNATIVES: [[&str; 2]; 2] =
    [["password", "passwordfile"], ["fingerprint", "ca"]];

/// Not `HBACKUP_PASSWORD`, which a job that also backs up would send to a stranger's server.
const VARIABLE: &str = "HSYNC_PASSWORD";

pub(super) struct HsyncSettings {
    /// Without a user or a password.
    pub(super) url: Url,
    pub(super) repository: String,
    pub(super) login: Option<BasicLogin>,
    pub(super) fingerprints: Vec<Fingerprint>,
    pub(super) ca: Option<PathBuf>,
    pub(super) timeout: Duration,
    pub(super) jobs: usize,
    pub(super) verbose: u8,
    pub(super) rules: PullRules,
}

pub(super) struct BasicLogin {
    pub(super) user: String,
    pub(super) password: Password,
}

/// What a pull compares and changes.
#[derive(Clone, Copy)]
pub(super) struct PullRules {
    pub(super) delete: bool,
    pub(super) overwrite: bool,
    pub(super) check_size: bool,
    pub(super) check_modified: bool,
    pub(super) create_links: bool,
    pub(super) set_modes: bool,
    /// Whether files that are not pulled get the server's times too.
    pub(super) set_times: bool,
}

/// A value less the blanks that an editor leaves. An empty one counts as none.
fn text<'a>(properties: &'a Properties, key: &str) -> Option<&'a str> {
    properties
        .get(key)
        .map(str::trim)
        .filter(|value| !value.is_empty())
}

fn list<'a>(properties: &'a Properties, key: &str) -> impl Iterator<Item = &'a str> {
    let items = text(properties, key).unwrap_or_default().split(',');
    items.map(str::trim).filter(|item| !item.is_empty())
}

/// It leaves out the value, since a line that was edited wrongly may hold the password.
fn invalid(key: &str, why: &str) -> Error {
    Error::Usage(format!("{key} is not valid: {why}"))
}

impl HsyncSettings {
    /// Relative paths in the properties start at `base`.
    pub(super) fn new(properties: &Properties, base: &Path, verbose: u8) -> Result<HsyncSettings> {
        let required = |key, option| {
            let hint = format!("give {option}, or run this inside a clone");
            text(properties, key).ok_or_else(|| Error::Usage(format!("no {key} is set; {hint}")))
        };
        let url = Url::parse(required("url", "-url")?).ok();
        let given = url.filter(|url| matches!(url.scheme(), "http" | "https"));
        let given = given.ok_or_else(|| invalid("url", "write http[s]://host[:port]/hsync.php"))?;
        let mut url = given.clone();
        url.set_password(None)
            .and(url.set_username(""))
            .expect("an http URL has a host");

        let fingerprints = list(properties, "fingerprint").map(str::parse);
        let fingerprints: Vec<_> = fingerprints
            .collect::<std::result::Result<_, _>>()
            .map_err(|why| invalid("fingerprint", why))?;
        let ca = text(properties, "ca").map(|file| base.join(file));
        if url.scheme() == "http" && (ca.is_some() || !fingerprints.is_empty()) {
            return Err(invalid("url", "fingerprint and ca need https"));
        }
        let jobs = text(properties, "jobs").unwrap_or("8").parse().ok();
        let jobs = jobs.filter(|jobs| (1..=limits::JOBS).contains(jobs));
        Ok(HsyncSettings {
            repository: required("repository", "-r")?.to_owned(),
            timeout: user_text::duration(text(properties, "timeout").unwrap_or("5m"))
                .map_err(|why| invalid("timeout", why))?,
            jobs: jobs.ok_or_else(|| invalid("jobs", &format!("give 1 to {}", limits::JOBS)))?,
            rules: PullRules::new(properties)?,
            login: BasicLogin::new(properties, &given, base)?,
            url,
            fingerprints,
            ca,
            verbose,
        })
    }
}

impl BasicLogin {
    fn new(properties: &Properties, url: &Url, base: &Path) -> Result<Option<BasicLogin>> {
        let in_url = percent_decode_str(url.username()).decode_utf8_lossy();
        let user = text(properties, "username").unwrap_or(&in_url).to_owned();
        if user.is_empty() {
            return Ok(None);
        } else if user.contains(':') {
            return Err(invalid(
                "username",
                "it cannot hold a colon; give the password with -p",
            ));
        }
        let password = if let Some(given) = properties.get("password") {
            given.into()
        } else if let Some(file) = text(properties, "passwordfile") {
            password::from_file(&base.join(file))?.0
        } else if let Some(encoded) = url.password() {
            percent_decode_str(encoded).collect()
        } else if let Some(value) = std::env::var_os(VARIABLE) {
            value.into_vec()
        } else if io::stdin().is_terminal() {
            let user = hbackup_proto_core::show::Text(user.as_bytes());
            let typed = rpassword::prompt_password(format!("Password of {user}: "));
            typed.doing("read", "the password")?.into()
        } else {
            // The PHP server itself asks only for a name.
            Vec::new()
        };
        Ok(Some(BasicLogin {
            user,
            password: Password(password),
        }))
    }
}

impl PullRules {
    fn new(properties: &Properties) -> Result<PullRules> {
        let switch = |key, default| match text(properties, key) {
            Some(value) => value
                .to_lowercase()
                .parse()
                .map_err(|_| invalid(key, "give true or false")),
            None => Ok(default),
        };
        let mut rules = PullRules {
            delete: switch("delete", false)?,
            overwrite: switch("overwrite", false)?,
            check_size: switch("checksize", true)?,
            check_modified: switch("checkmodified", true)?,
            create_links: switch("createlinks", true)?,
            set_modes: switch("perms", false)?,
            set_times: false,
        };
        for class in list(properties, "extensions") {
            match class.rsplit('.').next() {
                Some("ExtCheckModified") => rules.check_modified = true,
                Some("ExtCheckSize") => rules.check_size = true,
                Some("ExtUnixPerms") => rules.set_modes = true,
                Some("ExtUpdateModifyDate") => rules.set_times = true,
                _ => {
                    let known =
                        "ExtCheckModified, ExtCheckSize, ExtUnixPerms and ExtUpdateModifyDate";
                    return Err(invalid("extensions", &format!("there are only {known}")));
                }
            }
        }
        Ok(rules)
    }
}
