//! `add-user`: makes a password, and appends its user to a configuration file.

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use hbackup_os::{Context, Dir, absent, terminal};
use hbackup_proto::show::Text;
use hbackup_proto::{Label, Right, Sha256, Status, typed};

use crate::{Error, config};

pub(crate) fn add_user(
    file: &Path,
    user: &Label,
    store: &str,
    can: &[Right],
) -> Result<Status, Error> {
    let shown = Text::path(file);
    if !config::is_toml(file) {
        return Err(Error::Usage(format!(
            "{shown} must be a .toml file: the other kind has no users"
        )));
    }
    // A symlink stays, and the file behind it is replaced.
    let path = absent(file.canonicalize())
        .and_then(|real| real.map_or_else(|| std::path::absolute(file), Ok));
    let path = path.doing("find", &shown)?;
    let (dir, name) =
        (path.parent().unwrap_or(&path), path.file_name().unwrap_or_default().as_bytes());
    let dir = Dir::open(dir)
        .and_then(|dir| dir.as_file().lock().map(|()| dir))
        .doing("open the directory of", &shown)?;
    let mut text = absent(typed::read(&path)).doing("read", &shown)?.unwrap_or_default();
    let (users, stores) = config::names_in(file, &text)?;
    if users.contains(user) {
        return Err(Error::Usage(format!("{shown} already has the user {user}")));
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
    if !stores.iter().any(|known| known == store) {
        terminal::warn(format_args!(
            "{shown} has no [store.{store}]; add it there, or in another -f file"
        ));
    }
    Ok(Status::Done)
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
        ("password_sha256".to_owned(), Sha256::of(password.as_bytes()).to_string().into()),
        ("can".to_owned(), can.iter().map(Right::to_string).collect::<Vec<_>>().into()),
    ]);
    let within =
        |key: &str, table| toml::Table::from_iter([(key.into(), toml::Value::Table(table))]);
    within("user", within(user.as_str(), keys))
}

fn replace_keeping_owner(dir: &Dir, name: &[u8], text: &[u8]) -> io::Result<()> {
    let before = absent(dir.file(name))?.map(|file| file.metadata()).transpose()?;
    dir.replace(name, |temporary| {
        let file = dir.write_flushed(temporary, text, 0o600)?;
        before.as_ref().map_or(Ok(()), |before| {
            std::os::unix::fs::fchown(&file, Some(before.uid()), Some(before.gid()))?;
            file.set_permissions(before.permissions())
        })
    })?;
    dir.sync()
}
