//! What the properties mean. All of them are checked here, before the server is asked anything.

mod login;
mod rules;

use std::path::{Path, PathBuf};
use std::time::Duration;

use hbackup_proto_core::user_text;
use hbackup_proto_core::wire::Fingerprint;
use reqwest::Url;

pub(crate) use self::login::BasicLogin;
pub(crate) use self::rules::PullRules;
use crate::error::{Result, SettingFault, UsageError};
use crate::limits;
use crate::properties::Properties;

/// Every property that has a meaning.
pub(crate) const KEYS: [&str; 16] = [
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

const DEFAULT_JOBS: usize = 8;
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5 * 60);

/// The checked settings of one run.
pub(crate) struct HsyncSettings {
    /// The server's URL, without any user or password that it was given with.
    pub(crate) url: Url,
    pub(crate) repository: String,
    pub(crate) login: Option<BasicLogin>,
    /// If there are any, an https server must have one of these keys.
    pub(crate) fingerprints: Vec<Fingerprint>,
    /// A file of the authorities to trust, in the place of the system's.
    pub(crate) ca: Option<PathBuf>,
    /// How long the server may be silent.
    pub(crate) timeout: Duration,
    /// How many downloads run at a time.
    pub(crate) jobs: usize,
    pub(crate) verbosity: Verbosity,
    pub(crate) rules: PullRules,
}

/// What a pull prints. Each level includes those before it.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(crate) enum Verbosity {
    /// Each change to the folder.
    Changes,
    /// Why each file is pulled.
    Reasons,
    /// Each request to the server.
    Requests,
}

/// The other way to give what `key` gives. An option for either overrides a saved value of both.
pub(crate) fn alternative_to(key: &str) -> Option<&'static str> {
    match key {
        "password" => Some("passwordfile"),
        "passwordfile" => Some("password"),
        "fingerprint" => Some("ca"),
        "ca" => Some("fingerprint"),
        _ => None,
    }
}

impl HsyncSettings {
    /// Checks the properties, in which relative paths start at `base`. It may prompt for a
    /// password, but only once all else has been found valid.
    pub(crate) fn new(
        properties: &Properties,
        base: &Path,
        verbosity: Verbosity,
    ) -> Result<HsyncSettings> {
        let url = url(properties)?;
        let fingerprints = fingerprints(properties)?;
        let ca = properties.trimmed("ca").map(|file| base.join(file));
        if url.scheme() == "http" && (ca.is_some() || !fingerprints.is_empty()) {
            return Err(SettingFault::NeedsHttps.in_property("url").into());
        }
        Ok(HsyncSettings {
            repository: required(properties, "repository", "-r")?.to_owned(),
            timeout: timeout(properties)?,
            jobs: jobs(properties)?,
            rules: PullRules::new(properties)?,
            login: BasicLogin::new(properties, &url, base)?,
            url: without_login(url),
            fingerprints,
            ca,
            verbosity,
        })
    }
}

/// The value of a property that must be set. `option` is what sets it, for the message.
fn required<'a>(
    properties: &'a Properties,
    key: &'static str,
    option: &'static str,
) -> Result<&'a str, UsageError> {
    let value = properties.trimmed(key);
    value.ok_or(UsageError::MissingSetting { key, option })
}

fn url(properties: &Properties) -> Result<Url, UsageError> {
    match Url::parse(required(properties, "url", "-url")?) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        _ => Err(SettingFault::NotHttpUrl.in_property("url")),
    }
}

fn without_login(mut url: Url) -> Url {
    url.set_password(None).expect("an http URL has a host");
    url.set_username("").expect("an http URL has a host");
    url
}

fn fingerprints(properties: &Properties) -> Result<Vec<Fingerprint>, UsageError> {
    let mut fingerprints = Vec::new();
    for text in properties.list("fingerprint") {
        match text.parse() {
            Ok(fingerprint) => fingerprints.push(fingerprint),
            Err(why) => return Err(SettingFault::Unparsable(why).in_property("fingerprint")),
        }
    }
    Ok(fingerprints)
}

fn timeout(properties: &Properties) -> Result<Duration, UsageError> {
    let Some(text) = properties.trimmed("timeout") else {
        return Ok(DEFAULT_TIMEOUT);
    };
    user_text::duration(text).map_err(|why| SettingFault::Unparsable(why).in_property("timeout"))
}

fn jobs(properties: &Properties) -> Result<usize, UsageError> {
    let Some(text) = properties.trimmed("jobs") else {
        return Ok(DEFAULT_JOBS);
    };
    match text.parse() {
        Ok(jobs @ 1..=limits::MOST_JOBS) => Ok(jobs),
        _ => Err(SettingFault::JobsOutOfRange.in_property("jobs")),
    }
}
