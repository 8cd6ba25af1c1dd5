//! Reads one TOML file, checks its sections against those of the other files, and adds them to the
//! settings.

use std::path::{Path, PathBuf};

use hbackup_proto_core::{Label, Right, Rights};
use hbackup_repo::health;
use hbackup_terminal as terminal;
use toml::Spanned;

use super::error::{ConfigError, ConfigProblem, FilePosition};
use super::explain::explain;
use super::sections::{Sections, TlsSettings};
use super::{DaemonSettings, LoginSettings, StoreSettings};

/// A file whose sections are each well formed. Whether they fit together shows as they are added.
pub(super) struct TomlDocument<'a> {
    file: &'a Path,
    /// It is kept in order to count the lines before an error.
    text: &'a [u8],
    sections: Sections,
}

/// The names in one file.
pub(crate) struct SectionNames {
    pub(crate) users: Vec<Label>,
    pub(crate) stores: Vec<String>,
    /// The stores that its users log in to, which may be defined in other files.
    pub(crate) stores_of_users: Vec<String>,
}

/// Reads one file by itself, so its sections need not fit together.
pub(crate) fn names_in(file: &Path, text: &[u8]) -> Result<SectionNames, ConfigError> {
    let sections = TomlDocument::parse(file, text)?.sections;
    let mut names = SectionNames {
        users: Vec::new(),
        stores: sections
            .store
            .into_keys()
            .map(Spanned::into_inner)
            .collect(),
        stores_of_users: Vec::new(),
    };
    for (name, section) in sections.user {
        names.stores_of_users.push(section.store);
        if let Ok(user) = Label::try_from(name.into_inner()) {
            names.users.push(user);
        }
    }
    Ok(names)
}

impl<'a> TomlDocument<'a> {
    /// An error names the line, and where it can, says how to write what is there.
    pub(super) fn parse(file: &'a Path, text: &'a [u8]) -> Result<TomlDocument<'a>, ConfigError> {
        let mut document = TomlDocument {
            file,
            text,
            sections: Sections::default(),
        };
        let utf8 = str::from_utf8(text).map_err(|error| {
            let position = document.position_at(error.valid_up_to());
            position.error(ConfigProblem::NotUtf8)
        })?;
        document.sections = toml::from_str(utf8).map_err(|error| {
            let position = match error.span() {
                Some(span) => document.position_at(span.start),
                None => document.whole_file(),
            };
            position.error(ConfigProblem::Toml(explain(utf8, &error)))
        })?;
        Ok(document)
    }

    /// A store's directory need not exist, since its disk may be mounted later.
    pub(super) fn add_stores(&self, settings: &mut DaemonSettings) -> Result<(), ConfigError> {
        for (name, section) in &self.sections.store {
            if section.path.as_os_str().is_empty() {
                return Err(self.position_of(name).error(ConfigProblem::EmptyPath));
            }
            let path = self.resolve(&section.path);
            if terminal::is_remote(&section.path) && !path.is_dir() {
                settings.warnings.push(format!(
                    "{}: the store's path is a remote, and a daemon serves only directories of its \
                     own machine",
                    self.position_of(name)
                ));
            }
            if settings.stores.contains_key(name.get_ref()) {
                return Err(self.position_of(name).error(ConfigProblem::RepeatedStore));
            }
            let store = StoreSettings {
                path,
                min_free: section.min_free.map(|size| size.as_u64()),
                keep: section.keep,
                max_age: section.max_age.unwrap_or(health::MAX_AGE),
            };
            settings.stores.insert(name.get_ref().clone(), store);
        }
        Ok(())
    }

    /// Only one of the daemon's files may have a `[tls]` section.
    pub(super) fn add_tls(&self, settings: &mut DaemonSettings) -> Result<(), ConfigError> {
        let Some(section) = &self.sections.tls else {
            return Ok(());
        };
        if settings.tls.is_some() {
            return Err(self.whole_file().error(ConfigProblem::RepeatedTls));
        }
        settings.tls = Some(TlsSettings {
            certificate: self.resolve(&section.certificate),
            key: self.resolve(&section.key),
        });
        Ok(())
    }

    /// The stores of every file must have been added.
    pub(super) fn add_users(&self, settings: &mut DaemonSettings) -> Result<(), ConfigError> {
        for (name, section) in &self.sections.user {
            let position = self.position_of(name);
            let user: Label = match name.get_ref().parse() {
                Ok(user) => user,
                Err(why) => return Err(position.error(ConfigProblem::BadUserName(why))),
            };
            if settings.logins.iter().any(|login| login.user == user) {
                return Err(position.error(ConfigProblem::RepeatedUser));
            }
            let store = store_named(settings, &section.store, &position)?;
            let Some(password_digest) = section.password.xor(section.password_sha256) else {
                return Err(position.error(ConfigProblem::NotOnePassword));
            };
            let rights = match &section.can {
                Some(rights) => rights.iter().copied().collect(),
                None => Rights::from_iter([Right::Append]),
            };
            let login = LoginSettings {
                user,
                rights,
                store: store.path.clone(),
                legacy: section.legacy,
                password_digest,
                is_from_passwords_conf: false,
                position,
            };
            settings.add_login(login)?;
        }
        Ok(())
    }

    /// The stores and the logins of every file must have been added.
    pub(super) fn add_repositories(
        &self,
        settings: &mut DaemonSettings,
    ) -> Result<(), ConfigError> {
        for (name, repository) in &self.sections.repository {
            let position = self.position_of(name);
            store_named(settings, &repository.store, &position)?;
            if repository.public && repository.users.is_some() {
                return Err(position.error(ConfigProblem::PublicWithUsers));
            }
            // After an error the last good settings would stay. So this is only a warning, since an
            // edit that takes a user's right away must take effect.
            for user in repository.users.iter().flatten() {
                if !may_read(settings, user) {
                    settings.warnings.push(format!(
                        "{position}: there is no user {user} with the right `read`"
                    ));
                }
            }
            // Each store is a repository too, under its own NAME.
            let name = name.get_ref();
            if settings.stores.contains_key(name) || settings.repositories.contains_key(name) {
                return Err(position.error(ConfigProblem::RepeatedRepository));
            }
            settings
                .repositories
                .insert(name.clone(), repository.clone());
        }
        Ok(())
    }

    /// A relative path starts at the file's own directory.
    fn resolve(&self, path: &Path) -> PathBuf {
        self.file.parent().unwrap_or(Path::new("")).join(path)
    }

    /// The line on which the section with this NAME starts.
    fn position_of(&self, name: &Spanned<String>) -> FilePosition {
        self.position_at(name.span().start)
    }

    /// The line that holds the byte at `offset`.
    fn position_at(&self, offset: usize) -> FilePosition {
        let before = self.text.iter().take(offset);
        let lines_before = before.filter(|&&byte| byte == b'\n').count();
        FilePosition {
            file: self.file.to_owned(),
            line: Some(lines_before + 1),
        }
    }

    fn whole_file(&self) -> FilePosition {
        FilePosition {
            file: self.file.to_owned(),
            line: None,
        }
    }
}

fn may_read(settings: &DaemonSettings, user: &Label) -> bool {
    let mut logins = settings.logins.iter();
    logins.any(|login| login.user == *user && login.rights.has(Right::Read))
}

/// The store that the section at `position` refers to.
fn store_named<'a>(
    settings: &'a DaemonSettings,
    name: &str,
    position: &FilePosition,
) -> Result<&'a StoreSettings, ConfigError> {
    if let Some(store) = settings.stores.get(name) {
        return Ok(store);
    }
    let name = name.to_owned();
    let problem = if settings.stores.is_empty() {
        ConfigProblem::NoStores { name }
    } else {
        let defined = settings.stores.keys().cloned().collect();
        ConfigProblem::UnknownStore { name, defined }
    };
    Err(position.error(problem))
}
