//! `add-user`: makes a password, and appends its user to a configuration file. The file gets only
//! the password's digest, and the rest of its text stays as it is.

use std::collections::BTreeSet;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Dir, if_exists, lock};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Label, Right, Sha256, Status, user_text};
use hbackup_terminal as terminal;

use crate::Error;
use crate::config::{self, SectionNames};

#[derive(Debug, thiserror::Error)]
enum AddUserError {
    #[error(
        "{} must be a .toml file: the other kind has no users",
        Text::path(file)
    )]
    NotToml { file: PathBuf },
    #[error("{} already has the user {user}", Text::path(file))]
    UserExists { file: PathBuf, user: Label },
    #[error(
        "there is no [store.{store}], so the user was not added; the stores are: {}\n\
         give one of those, add the section first, or name the file that has it with -f",
        known.join(", ")
    )]
    UnknownStore { store: String, known: Vec<String> },
}

impl From<AddUserError> for Error {
    fn from(error: AddUserError) -> Error {
        Error::Usage(error.to_string())
    }
}

/// Adds `user` to `file`, and prints the new password. `other_files` are the daemon's other files,
/// which are only read.
pub(crate) fn add_user(
    file: &Path,
    user: &Label,
    store: &str,
    rights: &[Right],
    other_files: &[PathBuf],
) -> Result<Status, Error> {
    if !config::is_toml(file) {
        let file = file.to_owned();
        return Err(AddUserError::NotToml { file }.into());
    }
    let shown = Text::path(file);
    let path = path_to_replace(file).doing("find", &shown)?;
    let dir = lock_parent(&path).doing("open the directory of", &shown)?;
    let old_text = if_exists(user_text::read(&path)).doing("read", &shown)?;
    let mut text = old_text.unwrap_or_default();

    let mut names = names_unless_taken(file, &text, user)?;
    for other in other_files.iter().filter(|other| config::is_toml(other)) {
        let other_text = user_text::read(other).doing("read", Text::path(other))?;
        let other_names = names_unless_taken(other, &other_text, user)?;
        names.stores.extend(other_names.stores);
    }
    let store_is_defined = names.stores.iter().any(|defined| defined == store);
    if !store_is_defined {
        refuse_unlikely_store(&path, &names, store)?;
    }

    let password = new_password()?;
    append_section(&mut text, &user_section(user, store, rights, &password));
    // The file is replaced only by one that can be read.
    config::names_in(file, &text)?;

    // The password is printed first, since a user whose password nobody has seen would only be in
    // the way.
    let mut report = terminal::Report::default();
    report.line(password)?;
    report.finish()?;
    let name = path.file_name().unwrap_or_default();
    replace_keeping_owner(&dir, name.as_bytes(), &text).doing("write", &shown)?;
    if !store_is_defined {
        terminal::warn(format_args!(
            "{shown} has no [store.{store}]; the daemon starts only if it is there, or in another \
             -f file"
        ));
    }
    Ok(Status::Done)
}

/// If `file` is a symlink, that stays, and the file behind it is replaced.
fn path_to_replace(file: &Path) -> io::Result<PathBuf> {
    match if_exists(file.canonicalize())? {
        Some(real) => Ok(real),
        None => std::path::absolute(file),
    }
}

/// Opens the directory of `path`. While that is open, another `add-user` there waits, so that
/// neither loses the other's user.
fn lock_parent(path: &Path) -> io::Result<Dir> {
    let dir = Dir::open(path.parent().unwrap_or(path))?;
    lock::dir_if_possible(&dir)?;
    Ok(dir)
}

/// The names in a file. It is an error if `user` is among them.
fn names_unless_taken(file: &Path, text: &[u8], user: &Label) -> Result<SectionNames, Error> {
    let names = config::names_in(file, text)?;
    if names.users.contains(user) {
        let error = AddUserError::UserExists {
            file: file.to_owned(),
            user: user.clone(),
        };
        return Err(error.into());
    }
    Ok(names)
}

/// A user whose store does not exist keeps the daemon from starting. The store may be in a file
/// that was not named, so it passes if a file beside `file` defines it, if another user has it, or
/// if no store is known at all.
fn refuse_unlikely_store(
    file: &Path,
    names: &SectionNames,
    store: &str,
) -> Result<(), AddUserError> {
    let mut known = BTreeSet::from_iter(stores_beside(file));
    known.extend(names.stores.iter().cloned());
    known.extend(names.stores_of_users.iter().cloned());
    if known.is_empty() || known.contains(store) {
        return Ok(());
    }
    Err(AddUserError::UnknownStore {
        store: store.to_owned(),
        known: Vec::from_iter(known),
    })
}

/// The stores of the TOML files in the directory of `file`. Some of those may belong to other
/// programs, so a file that cannot be read is passed over.
fn stores_beside(file: &Path) -> Vec<String> {
    let mut stores = Vec::new();
    let Some(Ok(entries)) = file.parent().map(std::fs::read_dir) else {
        return stores;
    };
    for entry in entries.flatten() {
        let path = entry.path();
        if config::is_toml(&path)
            && path.is_file()
            && let Ok(text) = user_text::read(&path)
            && let Ok(names) = config::names_in(&path, &text)
        {
            stores.extend(names.stores);
        }
    }
    stores
}

/// 256 random bits, written as a digest is: in 64 hexadecimal digits.
fn new_password() -> Result<String, Error> {
    let mut random = [0; 32];
    getrandom::fill(&mut random)
        .map_err(|error| io::Error::other(error.to_string()))
        .doing("make", "a password")?;
    Ok(Sha256(random).to_string())
}

/// `[user.NAME]` and its keys.
fn user_section(user: &Label, store: &str, rights: &[Right], password: &str) -> toml::Table {
    let digest = Sha256::of(password.as_bytes());
    let rights: Vec<String> = rights.iter().map(Right::to_string).collect();

    let mut keys = toml::Table::new();
    keys.insert("store".to_owned(), store.into());
    keys.insert("password_sha256".to_owned(), digest.to_string().into());
    keys.insert("can".to_owned(), rights.into());
    nest("user", nest(user.as_str(), keys))
}

/// A table that holds only `inner`, under `key`.
fn nest(key: &str, inner: toml::Table) -> toml::Table {
    toml::Table::from_iter([(key.to_owned(), toml::Value::Table(inner))])
}

/// Puts `section` at the end of `text`, after exactly one empty line.
fn append_section(text: &mut Vec<u8>, section: &toml::Table) {
    text.truncate(text.trim_ascii_end().len());
    if !text.is_empty() {
        text.extend_from_slice(b"\n\n");
    }
    text.extend_from_slice(section.to_string().as_bytes());
}

/// Replaces the file durably, and in one step. It keeps its owner and mode, and a new file is
/// private.
fn replace_keeping_owner(dir: &Dir, name: &[u8], text: &[u8]) -> io::Result<()> {
    let old_metadata = match if_exists(dir.file(name))? {
        Some(file) => Some(file.metadata()?),
        None => None,
    };
    dir.replace(name, |temporary| {
        let file = dir.write_flushed(temporary, text, 0o600)?;
        if let Some(old) = &old_metadata {
            fchown(&file, Some(old.uid()), Some(old.gid()))?;
            file.set_permissions(old.permissions())?;
        }
        Ok(())
    })?;
    dir.sync()
}
