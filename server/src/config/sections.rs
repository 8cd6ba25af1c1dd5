//! The sections of a TOML file. `docs/configuration.md` describes them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use bytesize::ByteSize;
use hbackup_proto_core::{Label, Name, Right, Sha256, limits, user_text};
use hbackup_repo::health;
use hbackup_terminal as terminal;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};
use toml::Spanned;

use super::explain::explain;
use super::{Error, Login, Place, Settings, StoreSettings};
use crate::prune::Policy;

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Sections {
    store: BTreeMap<Spanned<String>, Store>,
    user: BTreeMap<Spanned<String>, User>,
    repository: BTreeMap<Spanned<String>, Repository>,
    tls: Option<Tls>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Store {
    path: PathBuf,
    min_free: Option<ByteSize>,
    keep: Option<Policy>,
    #[serde(default, deserialize_with = "age")]
    max_age: Option<Duration>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct User {
    store: String,
    #[serde(default, deserialize_with = "password")]
    password: Option<Sha256>,
    password_sha256: Option<Sha256>,
    can: Option<Vec<Right>>,
    #[serde(default)]
    legacy: bool,
}

/// One series, shown over HTTP.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Repository {
    pub(crate) store: String,
    #[serde(deserialize_with = "name")]
    pub(crate) backup: Name,
    pub(crate) writer: Label,
    #[serde(default = "yes")]
    pub(crate) enabled: bool,
    #[serde(default)]
    pub(crate) description: String,
    #[serde(default)]
    pub(crate) public: bool,
    /// Who may read it, in place of the store's own readers. They too need the right `read`.
    pub(crate) users: Option<Vec<Label>>,
    #[serde(default)]
    pub(crate) show_hidden: bool,
    #[serde(default = "yes")]
    pub(crate) show_links: bool,
    #[serde(default)]
    pub(crate) follow_links: bool,
}

fn yes() -> bool {
    true
}

/// A certificate of the operator's own.
#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Tls {
    pub(crate) certificate: PathBuf,
    pub(crate) key: PathBuf,
}

/// Serde's own message for a wrong type would quote the value.
fn password<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Sha256>, D::Error> {
    let text = String::deserialize(deserializer)
        .ok()
        .filter(|text| (1..=limits::PASSWORD).contains(&text.len()));
    let text =
        text.ok_or_else(|| D::Error::custom("a password is a quoted string of 1 to 1024 bytes"))?;
    Ok(Some(Sha256::of(text.as_bytes())))
}

fn name<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Name, D::Error> {
    let name = Name::parse(String::deserialize(deserializer)?.as_bytes());
    name.map_err(|why| D::Error::custom(format!("that is no NAME: {why}")))
}

fn age<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Duration>, D::Error> {
    let age = user_text::duration_with_unit(&String::deserialize(deserializer)?);
    age.map(Some).map_err(D::Error::custom)
}

pub(super) struct Document<'a> {
    file: &'a Path,
    text: &'a [u8],
    sections: Sections,
}

/// The names in one file.
pub(crate) struct Names {
    pub(crate) users: Vec<Label>,
    pub(crate) stores: Vec<String>,
    /// The stores that its users log in to, which may be in other files.
    pub(crate) stores_of_users: Vec<String>,
}

pub(crate) fn names_in(file: &Path, text: &[u8]) -> Result<Names, Error> {
    let Sections { user, store, .. } = Document::parse(file, text)?.sections;
    Ok(Names {
        stores_of_users: user.values().map(|section| section.store.clone()).collect(),
        users: user
            .into_keys()
            .filter_map(|name| name.into_inner().try_into().ok())
            .collect(),
        stores: store.into_keys().map(Spanned::into_inner).collect(),
    })
}

impl<'a> Document<'a> {
    pub(super) fn parse(file: &'a Path, text: &'a [u8]) -> Result<Document<'a>, Error> {
        let mut document = Document {
            file,
            text,
            sections: Sections::default(),
        };
        let utf8 = str::from_utf8(text).map_err(|error| {
            document
                .place(Some(error.valid_up_to()))
                .error("it is not UTF-8; save the file as that")
        })?;
        document.sections = toml::from_str(utf8).map_err(|error| {
            document
                .place(error.span().map(|span| span.start))
                .error(explain(utf8, &error))
        })?;
        Ok(document)
    }

    fn place(&self, offset: Option<usize>) -> Place {
        let line = offset.map(|offset| {
            1 + self
                .text
                .iter()
                .take(offset)
                .filter(|&&byte| byte == b'\n')
                .count()
        });
        Place {
            file: self.file.to_owned(),
            line,
        }
    }

    fn place_of(&self, name: &Spanned<String>) -> Place {
        self.place(Some(name.span().start))
    }

    /// Relative paths start at the file's own directory.
    fn resolve(&self, path: &Path) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(path)
    }

    pub(super) fn add_stores(&self, settings: &mut Settings) -> Result<(), Error> {
        for (
            name,
            Store {
                path,
                min_free,
                keep,
                max_age,
            },
        ) in &self.sections.store
        {
            if path.as_os_str().is_empty() {
                return Err(self.place_of(name).error("the store's path is empty"));
            }
            if terminal::is_remote(path) && !self.resolve(path).is_dir() {
                settings.warnings.push(format!(
                    "{}: the store's path is a remote, and a daemon serves only directories of its \
                     own machine",
                    self.place_of(name)
                ));
            }
            let store = StoreSettings {
                path: self.resolve(path),
                min_free: min_free.map(|size| size.0),
                keep: *keep,
                max_age: max_age.unwrap_or(health::MAX_AGE),
            };
            if settings
                .stores
                .insert(name.get_ref().clone(), store)
                .is_some()
            {
                return Err(self
                    .place_of(name)
                    .error("another file has a store of this name"));
            }
        }
        if let Some(Tls { certificate, key }) = &self.sections.tls {
            let tls = Tls {
                certificate: self.resolve(certificate),
                key: self.resolve(key),
            };
            if settings.tls.replace(tls).is_some() {
                return Err(self.place(None).error("another file has a [tls] section"));
            }
        }
        Ok(())
    }

    pub(super) fn add_users(&self, settings: &mut Settings) -> Result<(), Error> {
        for (name, section) in &self.sections.user {
            let place = self.place_of(name);
            let user: Label = name.get_ref().parse().map_err(|why| place.error(why))?;
            if settings.logins.iter().any(|login| login.user == user) {
                return Err(place.error("another file has a user of this name"));
            }
            let store = store_named(settings, &section.store, &place)?.path.clone();
            let digest = section.password.xor(section.password_sha256);
            let digest =
                digest.ok_or_else(|| place.error("give either password or password_sha256"))?;
            let rights = section
                .can
                .clone()
                .unwrap_or_else(|| vec![Right::Append])
                .into_iter()
                .collect();
            let legacy = section.legacy;
            settings.add_login(Login {
                user,
                rights,
                store,
                legacy,
                digest,
                plain_line: false,
                place,
            })?;
        }
        Ok(())
    }

    pub(super) fn add_repositories(&self, settings: &mut Settings) -> Result<(), Error> {
        for (name, repository) in &self.sections.repository {
            let place = self.place_of(name);
            store_named(settings, &repository.store, &place)?;
            if repository.public && repository.users.is_some() {
                return Err(place.error("give either public = true or users"));
            }
            // Not an error: an edit that takes a user's right away must take effect.
            for user in repository.users.iter().flatten() {
                if !settings
                    .logins
                    .iter()
                    .any(|it| it.user == *user && it.rights.has(Right::Read))
                {
                    let why = format!("{place}: there is no user {user} with the right `read`");
                    settings.warnings.push(why);
                }
            }
            if settings.stores.contains_key(name.get_ref())
                || settings
                    .repositories
                    .insert(name.get_ref().clone(), repository.clone())
                    .is_some()
            {
                return Err(place.error("a store or another repository has this name"));
            }
        }
        Ok(())
    }
}

fn store_named<'a>(
    settings: &'a Settings,
    name: &str,
    place: &Place,
) -> Result<&'a StoreSettings, Error> {
    if let Some(store) = settings.stores.get(name) {
        return Ok(store);
    }
    let defined: Vec<&str> = settings.stores.keys().map(String::as_str).collect();
    let cure = if defined.is_empty() {
        "add that section, or give the file that has it with -f".to_owned()
    } else {
        format!("the stores are: {}", defined.join(", "))
    };
    Err(place.error(format!("there is no [store.{name}]; {cure}")))
}
