//! The daemon's settings, from any number of `passwords.conf` and TOML files.
//! `docs/configuration.md` describes both kinds.
//!
//! `passwords` reads the one kind and `document` the other, and both add to one [`DaemonSettings`].
//! [`LiveSettings`] keeps that up to date while the daemon runs.

mod document;
mod error;
mod explain;
mod keys;
mod live;
mod passwords;
mod sections;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hbackup_proto_core::{Label, Right, Rights, Sha256};
use subtle::ConstantTimeEq;

pub(crate) use self::document::{SectionNames, names_in};
pub(crate) use self::live::LiveSettings;
pub(crate) use self::sections::{RepositorySettings, TlsSettings};

use self::document::TomlDocument;
use self::error::{ConfigError, ConfigProblem, FilePosition};
use crate::access::{Grant, ServedSeries};
use crate::open_store::StoreUse;
use crate::prune::Policy;

/// All that the daemon's files say.
#[derive(Default)]
pub(crate) struct DaemonSettings {
    /// The `[store.NAME]` sections, by NAME. A store of a `passwords.conf` is not among them.
    pub(crate) stores: BTreeMap<String, StoreSettings>,
    /// No two of them have the same password.
    pub(crate) logins: Vec<LoginSettings>,
    /// The `[repository.NAME]` sections, by NAME.
    pub(crate) repositories: BTreeMap<String, RepositorySettings>,
    pub(crate) tls: Option<TlsSettings>,
    /// What is probably a mistake, but does not keep the daemon from running.
    pub(crate) warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub(crate) struct StoreSettings {
    pub(crate) path: PathBuf,
    /// Uploads stop when fewer bytes are free. With `None`, the store chooses that limit.
    pub(crate) min_free: Option<u64>,
    /// The rules by which the daemon prunes the store. Without any, it never does.
    pub(crate) keep: Option<Policy>,
    /// The age at which the pages and the metrics call a series overdue.
    pub(crate) max_age: Duration,
}

/// One password, and what it allows.
pub(crate) struct LoginSettings {
    pub(crate) user: Label,
    pub(crate) rights: Rights,
    pub(crate) store: PathBuf,
    /// Whether it may use the clear-text protocol.
    pub(crate) legacy: bool,
    password_digest: Sha256,
    is_from_passwords_conf: bool,
    position: FilePosition,
}

/// One of the daemon's files, as it was read.
#[derive(PartialEq)]
pub(crate) struct ConfigFile {
    pub(crate) path: PathBuf,
    /// It has been decoded by `user_text::read`, so it has no byte-order mark and is not UTF-16.
    pub(crate) text: Vec<u8>,
}

/// Whether a file is read as TOML. Any other is read as a `passwords.conf`.
pub(crate) fn is_toml(file: &Path) -> bool {
    file.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

impl DaemonSettings {
    /// Merges the files. A section may name a store or a user of another file, so all the stores
    /// are added first, then all the logins, and the repositories last.
    pub(crate) fn parse(files: &[ConfigFile]) -> Result<DaemonSettings, ConfigError> {
        let mut documents = Vec::new();
        for file in files.iter().filter(|file| is_toml(&file.path)) {
            documents.push(TomlDocument::parse(&file.path, &file.text)?);
        }

        let mut settings = DaemonSettings::default();
        for document in &documents {
            document.add_stores(&mut settings)?;
            document.add_tls(&mut settings)?;
        }
        for document in &documents {
            document.add_users(&mut settings)?;
        }
        for file in files.iter().filter(|file| !is_toml(&file.path)) {
            for login in passwords::parse(file)? {
                settings.add_login(login)?;
            }
        }
        for document in &documents {
            document.add_repositories(&mut settings)?;
        }
        Ok(settings)
    }

    /// Adds a login, unless its password is taken. That is an error, except between the lines of
    /// `passwords.conf` files, where the first one wins.
    fn add_login(&mut self, login: LoginSettings) -> Result<(), ConfigError> {
        let has_same_password =
            |earlier: &&LoginSettings| earlier.password_digest == login.password_digest;
        let Some(earlier) = self.logins.iter().find(has_same_password) else {
            self.logins.push(login);
            return Ok(());
        };
        if earlier.is_from_passwords_conf && login.is_from_passwords_conf {
            self.warnings.push(format!(
                "{}: ignored, since {} has the same password",
                login.position, earlier.position
            ));
            return Ok(());
        }
        Err(login.position.error(ConfigProblem::RepeatedPassword {
            earlier: earlier.position.clone(),
        }))
    }

    /// The login that has this password. Every login is compared, each in constant time, so that
    /// the time taken does not say which one matched, if any.
    pub(crate) fn login(&self, password: &[u8]) -> Option<&LoginSettings> {
        let digest = Sha256::of(password);
        let mut found = None;
        for login in &self.logins {
            if bool::from(login.password_digest.0.ct_eq(&digest.0)) {
                found = Some(login);
            }
        }
        found
    }

    /// What `login` may do, and under which rules of its store. It blocks, since it looks at
    /// directories: one can be spelled in several ways, and its rules hold for all of them.
    pub(crate) fn grant(&self, login: &LoginSettings) -> Grant {
        let directory = real_path(&login.store);
        let is_same_store = |store: &StoreSettings| real_path(&store.path) == directory;

        let mut served = Vec::new();
        for repository in self.repositories.values() {
            if self
                .stores
                .get(&repository.store)
                .is_some_and(is_same_store)
            {
                served.push(ServedSeries {
                    writer: repository.writer.clone(),
                    name: repository.backup.clone(),
                });
            }
        }
        let mut sections = self.stores.values().filter(|store| is_same_store(store));
        Grant {
            user: login.user.clone(),
            rights: login.rights,
            store: login.store.clone(),
            min_free: sections.find_map(|store| store.min_free),
            served,
        }
    }

    /// The directory of every store that a section or a login names.
    pub(crate) fn directories(&self) -> BTreeMap<&Path, StoreUse> {
        let mut directories = BTreeMap::new();
        for store in self.stores.values() {
            let store_use = match store.keep {
                Some(_) => StoreUse::ReadWrite,
                None => StoreUse::ReadOnly,
            };
            directories.insert(store.path.as_path(), store_use);
        }
        for login in &self.logins {
            let store_use = directories
                .entry(&login.store)
                .or_insert(StoreUse::ReadOnly);
            if login.rights.has(Right::Append) || login.rights.has(Right::Replicate) {
                *store_use = StoreUse::ReadWrite;
            }
        }
        directories
    }

    /// The first `[store.NAME]` whose path is spelled as `path`, with its NAME.
    pub(crate) fn store_at(&self, path: &Path) -> Option<(&String, &StoreSettings)> {
        self.stores.iter().find(|(_, store)| store.path == path)
    }

    pub(crate) fn log_warnings(&self) {
        for warning in &self.warnings {
            tracing::warn!("{warning}");
        }
    }
}

/// The path without symlinks, or as it is if it leads nowhere.
fn real_path(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORE: &str = "[store.s]\npath = \"/s\"\n";

    fn parse(files: &[(&str, &str)]) -> Result<DaemonSettings, String> {
        let files: Vec<_> = files
            .iter()
            .map(|(name, text)| ConfigFile {
                path: name.into(),
                text: text.as_bytes().to_vec(),
            })
            .collect();
        DaemonSettings::parse(&files).map_err(|error| error.to_string())
    }

    fn error_of(toml: &str) -> String {
        parse(&[("a.toml", &format!("{STORE}{toml}"))])
            .err()
            .unwrap()
    }

    #[test]
    fn the_first_of_a_repeated_password_wins_with_a_warning() {
        let settings = parse(&[("p.conf", "# note\n\npw /a b\n  pw\t/c \nother\t /d")]).unwrap();
        assert_eq!(settings.login(b"pw").unwrap().store, Path::new("/a b"));
        assert_eq!(settings.login(b"other").unwrap().store, Path::new("/d"));
        assert!(settings.login(b"#").is_none());
        assert_eq!(
            settings.warnings,
            ["p.conf, line 4: ignored, since p.conf, line 3 has the same password"]
        );
    }

    #[test]
    fn a_password_of_a_toml_user_may_not_repeat() {
        let toml = format!("{STORE}[user.u]\nstore = \"s\"\npassword = \"pw\"\n");
        let error = parse(&[("p.conf", "pw /a"), ("a.toml", &toml)])
            .err()
            .unwrap();
        assert!(
            error.starts_with("p.conf, line 1: a.toml, line 3 has the same password"),
            "{error}"
        );
    }

    #[test]
    fn errors_name_the_line_and_never_the_password() {
        for (toml, expected) in [
            (
                "[user.u]\nstore = \"s\"\npasword = \"31337\"",
                "line 5: unknown field `pasword`",
            ),
            (
                "[user.u]\nstore = \"s\"\npassword = 31337",
                "line 5: a password",
            ),
            ("[user.u]\nstore = \"s\"\npassword = \"31337", "line 5"),
            (
                "[user.u]\nstore = \"t\"\npassword = \"31337\"",
                "line 3: there is no [store.t]",
            ),
            (
                "[user.u]\nstore = \"s\"",
                "line 3: give either password or password_sha256",
            ),
            (
                "[user.u]\nstore = \"s\"\npassword = \"31337\"\ncan = [\"write\"]",
                "line 6: unknown variant",
            ),
            ("min_free = \"lots\"", "line 3"),
            ("keep = { dayly = 3 }", "line 3: unknown field `dayly`"),
        ] {
            let error = error_of(toml);
            assert!(
                error.contains(expected) && !error.contains("31337"),
                "{error}"
            );
        }
        let error = parse(&[("p.conf", "a /b\n31337\n")]).err().unwrap();
        assert!(
            error.starts_with("p.conf, line 2") && !error.contains("31337"),
            "{error}"
        );
    }
}
