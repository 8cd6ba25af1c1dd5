//! The sections of a TOML file, as they are written. A field's name is its key, and a new one also
//! needs an entry in `keys`.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use hbackup_proto_core::{Label, Name, Right, Sha256, limits, user_text};
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use crate::prune::Policy;

/// A whole file. Each NAME comes with its place in the text, so that an error can name the line.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Sections {
    pub(super) store: BTreeMap<Spanned<String>, StoreSection>,
    pub(super) user: BTreeMap<Spanned<String>, UserSection>,
    pub(super) repository: BTreeMap<Spanned<String>, RepositorySettings>,
    pub(super) tls: Option<TlsSettings>,
}

/// `[store.NAME]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct StoreSection {
    pub(super) path: PathBuf,
    pub(super) min_free: Option<ByteSize>,
    pub(super) keep: Option<Policy>,
    #[serde(default, deserialize_with = "duration")]
    pub(super) max_age: Option<Duration>,
}

/// `[user.NAME]`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct UserSection {
    /// The NAME of a `[store.NAME]`.
    pub(super) store: String,
    /// The file has the password itself, of which only the digest is kept.
    #[serde(default, deserialize_with = "password_digest")]
    pub(super) password: Option<Sha256>,
    pub(super) password_sha256: Option<Sha256>,
    pub(super) can: Option<Vec<Right>>,
    /// Whether the user may use the clear-text protocol.
    #[serde(default)]
    pub(super) legacy: bool,
}

/// `[repository.NAME]`, which shows the newest backup of one series over HTTP.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RepositorySettings {
    /// The NAME of a `[store.NAME]`.
    pub(crate) store: String,
    #[serde(deserialize_with = "backup_name")]
    pub(crate) backup: Name,
    /// The user whose backups are shown.
    pub(crate) writer: Label,
    #[serde(default = "yes")]
    pub(crate) enabled: bool,
    #[serde(default)]
    pub(crate) description: String,
    /// Whether anyone may read it without a login.
    #[serde(default)]
    pub(crate) public: bool,
    /// Who may read it, in place of the store's own readers. They too need the right `read`.
    pub(crate) users: Option<Vec<Label>>,
    /// Whether names that start with a dot are shown.
    #[serde(default)]
    pub(crate) show_hidden: bool,
    #[serde(default = "yes")]
    pub(crate) show_links: bool,
    #[serde(default)]
    pub(crate) follow_links: bool,
}

/// `[tls]`, which names the PEM files of a certificate of the operator's own.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsSettings {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

fn yes() -> bool {
    true
}

/// Every failure gets the same message, since serde's own for a wrong type would quote the value.
fn password_digest<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Sha256>, D::Error> {
    match String::deserialize(deserializer) {
        Ok(text) if (1..=limits::PASSWORD).contains(&text.len()) => {
            Ok(Some(Sha256::of(text.as_bytes())))
        }
        _ => Err(D::Error::custom(
            "a password is a quoted string of 1 to 1024 bytes",
        )),
    }
}

fn backup_name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
    let text = String::deserialize(deserializer)?;
    Name::parse(text.as_bytes()).map_err(|why| D::Error::custom(format!("that is no NAME: {why}")))
}

fn duration<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let text = String::deserialize(deserializer)?;
    let duration = user_text::duration_with_unit(&text).map_err(D::Error::custom)?;
    Ok(Some(duration))
}
