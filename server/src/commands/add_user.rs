//! `add-user`: makes a password, and appends its user to a configuration file.

use std::collections::BTreeSet;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Dir, if_exists, lock};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Label, Right, Sha256, Status, user_text};
use hbackup_terminal as terminal;

use crate::Error;
use crate::config::{self, Names};

pub(crate) fn add_user(
    file: &Path,
    user: &Label,
    store: &str,
    can: &[Right],
    others: &[PathBuf],
) -> Result<Status, Error> {
    let shown = Text::path(file);
    if !config::is_toml(file) {
        return Err(Error::Usage(format!(
            "{shown} must be a .toml file: the other kind has no users"
        )));
    }
    // A symlink stays, and the file behind it is replaced.
    let path = if_exists(file.canonicalize())
        .and_then(|real| real.map_or_else(|| std::path::absolute(file), Ok));
    let path = path.doing("find", &shown)?;
    let (dir, name) = (
        path.parent().unwrap_or(&path),
        path.file_name().unwrap_or_default().as_bytes(),
    );
    let dir = Dir::open(dir)
        .and_then(|dir| lock::dir_if_possible(&dir).map(|()| dir))
        .doing("open the directory of", &shown)?;
    let mut text = if_exists(user_text::read(&path))
        .doing("read", &shown)?
        .unwrap_or_default();
    let mut names = config::names_in(file, &text)?;
    if names.users.contains(user) {
        return Err(Error::Usage(format!("{shown} already has the user {user}")));
    }
    for other in others.iter().filter(|other| config::is_toml(other)) {
        let other_text = user_text::read(other).doing("read", Text::path(other))?;
        let other_names = config::names_in(other, &other_text)?;
        if other_names.users.contains(user) {
            return Err(Error::Usage(format!(
                "{} already has the user {user}",
                Text::path(other)
            )));
        }
        names.stores.extend(other_names.stores);
    }
    let store_is_defined = names.stores.iter().any(|defined| defined == store);
    if !store_is_defined {
        refuse_unlikely_store(&path, &names, store)?;
    }
    let password = new_password()?;
    text.truncate(text.trim_ascii_end().len());
    let gap = if text.is_empty() { "" } else { "\n\n" };
    text.extend(format!("{gap}{}", section(user, store, can, &password)).bytes());
    config::names_in(file, &text)?;
    // First, since a user whose password nobody has seen would only be in the way.
    let mut report = terminal::Report::default();
    report.line(password)?;
    report.finish()?;
    replace_keeping_owner(&dir, name, &text).doing("write", &shown)?;
    if !store_is_defined {
        terminal::warn(format_args!(
            "{shown} has no [store.{store}]; the daemon starts only if it is there, or in another -f file"
        ));
    }
    Ok(Status::Done)
}

/// A user whose store does not exist keeps the daemon from starting. The store may be in a file that
/// was not named, so it passes if a file beside `file` defines it, if another user has it, or if no
/// store is known at all.
fn refuse_unlikely_store(file: &Path, names: &Names, store: &str) -> Result<(), Error> {
    let mut known = BTreeSet::from_iter(stores_beside(file));
    known.extend(names.stores.iter().cloned());
    known.extend(names.stores_of_users.iter().cloned());
    if known.is_empty() || known.contains(store) {
        return Ok(());
    }
    let known = Vec::from_iter(known).join(", ");
    Err(Error::Usage(format!(
        "there is no [store.{store}], so the user was not added; the stores are: {known}\n\
         give one of those, add the section first, or name the file that has it with -f"
    )))
}

/// The stores of the TOML files in the directory of `file`. Some may be other programs' files.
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

fn new_password() -> Result<String, Error> {
    let mut random = [0; 32];
    let filled = getrandom::fill(&mut random).map_err(|error| io::Error::other(error.to_string()));
    filled.doing("make", "a password")?;
    Ok(Sha256(random).to_string())
}

/// `[user.NAME]` and its keys.
fn section(user: &Label, store: &str, can: &[Right], password: &str) -> toml::Table {
    let keys = toml::Table::from_iter([
        ("store".to_owned(), store.into()),
        (
            "password_sha256".to_owned(),
            Sha256::of(password.as_bytes()).to_string().into(),
        ),
        (
            "can".to_owned(),
            can.iter().map(Right::to_string).collect::<Vec<_>>().into(),
        ),
    ]);
    let within =
        |key: &str, table| toml::Table::from_iter([(key.into(), toml::Value::Table(table))]);
    within("user", within(user.as_str(), keys))
}

fn replace_keeping_owner(dir: &Dir, name: &[u8], text: &[u8]) -> io::Result<()> {
    let before = if_exists(dir.file(name))?
        .map(|file| file.metadata())
        .transpose()?;
    dir.replace(name, |temporary| {
        let file = dir.write_flushed(temporary, text, 0o600)?;
        before.as_ref().map_or(Ok(()), |before| {
            std::os::unix::fs::fchown(&file, Some(before.uid()), Some(before.gid()))?;
            file.set_permissions(before.permissions())
        })
    })?;
    dir.sync()
}
