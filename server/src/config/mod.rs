//! The daemon's settings, from any number of `passwords.conf` and TOML files.

mod explain;
mod live;
mod passwords;
mod sections;

use std::collections::BTreeMap;
use std::fmt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Label, Name, Right, Rights, Sha256};
use subtle::ConstantTimeEq;

pub(crate) use self::live::{Live, ReadFile};
pub(crate) use self::sections::{Names, Repository, Tls, names_in};

use crate::access::Grant;
use crate::prune::Policy;

/// A line of a file. Messages never quote the line, which may hold a password.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    file: PathBuf,
    line: Option<usize>,
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        Text::path(&self.file).fmt(f)?;
        self.line.map_or(Ok(()), |line| write!(f, ", line {line}"))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{place}: {why}")]
pub(crate) struct Error {
    place: Place,
    why: String,
}

impl Place {
    fn error(&self, why: impl ToString) -> Error {
        Error {
            place: self.clone(),
            why: why.to_string(),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) struct StoreSettings {
    pub(crate) path: PathBuf,
    pub(crate) min_free: Option<u64>,
    pub(crate) keep: Option<Policy>,
    /// The age at which the pages and the metrics call a series overdue.
    pub(crate) max_age: Duration,
}

pub(crate) struct Login {
    pub(crate) user: Label,
    pub(crate) rights: Rights,
    pub(crate) store: PathBuf,
    /// Whether it may use the clear-text protocol.
    pub(crate) legacy: bool,
    digest: Sha256,
    /// Whether it is a line of a `passwords.conf`.
    plain_line: bool,
    place: Place,
}

#[derive(Default)]
pub(crate) struct Settings {
    pub(crate) stores: BTreeMap<String, StoreSettings>,
    pub(crate) logins: Vec<Login>,
    pub(crate) repositories: BTreeMap<String, Repository>,
    pub(crate) tls: Option<Tls>,
    pub(crate) warnings: Vec<String>,
}

pub(crate) fn is_toml(file: &Path) -> bool {
    file.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
}

impl Settings {
    /// Takes each file's path and decoded text.
    pub(crate) fn parse(files: &[(PathBuf, Vec<u8>)]) -> Result<Settings, Error> {
        let mut settings = Settings::default();
        let documents = files.iter().filter(|(file, _)| is_toml(file));
        let documents = documents.map(|(file, text)| sections::Document::parse(file, text));
        let documents: Vec<_> = documents.collect::<Result<_, _>>()?;
        // A user may name a store of another file, so the stores come first.
        documents
            .iter()
            .try_for_each(|document| document.add_stores(&mut settings))?;
        documents
            .iter()
            .try_for_each(|document| document.add_users(&mut settings))?;
        for (file, text) in files.iter().filter(|(file, _)| !is_toml(file)) {
            passwords::parse(file, text)?
                .into_iter()
                .try_for_each(|login| settings.add_login(login))?;
        }
        documents
            .iter()
            .try_for_each(|document| document.add_repositories(&mut settings))?;
        Ok(settings)
    }

    fn add_login(&mut self, login: Login) -> Result<(), Error> {
        match self
            .logins
            .iter()
            .find(|earlier| earlier.digest == login.digest)
        {
            None => self.logins.push(login),
            Some(earlier) if earlier.plain_line && login.plain_line => {
                self.warnings.push(format!(
                    "{}: ignored, since {} has the same password",
                    login.place, earlier.place
                ));
            }
            Some(earlier) => {
                let why = format!(
                    "{} has the same password, and a password must name one user",
                    earlier.place
                );
                return Err(login.place.error(why));
            }
        }
        Ok(())
    }

    /// The login that has this password. The time taken does not depend on which, if any.
    pub(crate) fn login(&self, password: &[u8]) -> Option<&Login> {
        let digest = Sha256::of(password);
        self.logins.iter().fold(None, |found, login| {
            if bool::from(login.digest.0.ct_eq(&digest.0)) {
                Some(login)
            } else {
                found
            }
        })
    }

    pub(crate) fn grant(&self, login: &Login) -> Grant {
        // One directory can be spelled in several ways, and its rules hold for all of them.
        let real = |path: &Path| path.canonicalize().unwrap_or_else(|_| path.to_owned());
        let here = real(&login.store);
        let is_here = |store: &StoreSettings| real(&store.path) == here;
        let shown = self
            .repositories
            .values()
            .filter(|it| self.stores.get(&it.store).is_some_and(is_here));
        let published: Vec<(Label, Name)> = shown
            .map(|it| (it.writer.clone(), it.backup.clone()))
            .collect();
        Grant {
            user: login.user.clone(),
            rights: login.rights,
            store: login.store.clone(),
            min_free: self
                .stores
                .values()
                .filter(|store| is_here(store))
                .find_map(|store| store.min_free),
            published,
        }
    }

    /// Each store's directory, and whether anything is to write there.
    pub(crate) fn directories(&self) -> BTreeMap<&Path, bool> {
        let mut directories: BTreeMap<_, _> = self
            .stores
            .values()
            .map(|store| (&*store.path, store.keep.is_some()))
            .collect();
        for login in &self.logins {
            let writes = login.rights.has(Right::Append) || login.rights.has(Right::Replicate);
            *directories.entry(&login.store).or_default() |= writes;
        }
        directories
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const STORE: &str = "[store.s]\npath = \"/s\"\n";

    fn parse(files: &[(&str, &str)]) -> Result<Settings, String> {
        let files: Vec<_> = files
            .iter()
            .map(|(name, text)| (name.into(), text.as_bytes().to_vec()))
            .collect();
        Settings::parse(&files).map_err(|error| error.to_string())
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
