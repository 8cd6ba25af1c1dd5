//! A clone on disk: finding its properties file, making a new one, and the lock that a pull holds.

use std::fs::{self, Permissions, TryLockError};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Dir, if_exists};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, user_text};
use hbackup_terminal as terminal;
use nix::unistd::Uid;

use super::properties::Properties;
use crate::{Error, Result};

pub(super) const FILE: &str = ".hsync.properties";

pub(super) struct LocalClone {
    /// The directory that holds the properties file.
    pub(super) root: PathBuf,
    /// Where below that the command was asked to work.
    pub(super) part: RelPath,
}

impl LocalClone {
    /// The nearest clone at or above `dir`, which need not exist.
    pub(super) fn find(dir: &Path) -> Result<Option<LocalClone>> {
        let whole = std::path::absolute(dir).doing("find", Text::path(dir))?;
        let real = whole.ancestors().find_map(|known| {
            let missing = whole.strip_prefix(known).ok()?;
            Some(known.canonicalize().ok()?.join(missing))
        });
        let real = real.unwrap_or(whole);
        let Some(root) = real.ancestors().find(|dir| dir.join(FILE).exists()) else {
            return Ok(None);
        };
        let part = real.strip_prefix(root).expect("it is an ancestor");
        let part = RelPath::normalize(part.as_os_str().as_bytes())
            .map_err(|why| Error::Usage(format!("cannot work in {}: {why}", Text::path(dir))))?;
        Ok(Some(LocalClone {
            root: root.components().collect(),
            part,
        }))
    }

    pub(super) fn load(&self) -> Result<Properties> {
        let file = self.root.join(FILE);
        let shown = Text::path(&file);
        let unusable = |why: &str| Error::Usage(format!("cannot use {shown}: {why}"));
        let found = fs::metadata(&file).doing("read", &shown)?;
        if !found.is_file() {
            return Err(unusable("it is not a file"));
        }
        // Whoever can write in /tmp must not choose the server, and `delete`, for folders below it.
        let folder = fs::metadata(self.root.join(self.part_as_path())).map_or(0, |it| it.uid());
        let planted_by = fs::symlink_metadata(&file).doing("read", &shown)?.uid();
        if ![0, Uid::effective().as_raw(), folder].contains(&planted_by) {
            return Err(unusable("it belongs to another user"));
        }
        let text = user_text::read(&file).doing("read", &shown);
        let text = text.map_err(|error| Error::Usage(error.to_string()))?;
        let properties = Properties::parse(&text).map_err(|why| unusable(&why.to_string()))?;
        let is_secret = properties.get("password").is_some()
            || properties.get("url").is_some_and(|url| url.contains('@'));
        // The Java client leaves it open to all, and so do some editors.
        if is_secret && found.mode() & 0o077 != 0 {
            let closed = fs::set_permissions(&file, Permissions::from_mode(found.mode() & 0o700));
            match closed.doing("close", format_args!("{shown} to other users")) {
                Ok(()) => terminal::warn(format_args!(
                    "{shown} holds a password, and is now closed to other users"
                )),
                Err(error) => terminal::warn(error),
            }
        }
        Ok(properties)
    }

    fn part_as_path(&self) -> &Path {
        Path::new(std::ffi::OsStr::from_bytes(self.part.as_bytes()))
    }
}

/// Where a clone of `repository` goes, if that place is free.
pub(super) fn place_for(parent: &Path, repository: &str) -> Result<PathBuf> {
    if RelPath::root().child(repository.as_bytes()).is_err() {
        let hint = "make a folder, and pull there with -url and -r";
        return Err(Error::Usage(format!(
            "a folder cannot be named {repository}; {hint}"
        )));
    }
    let root = parent.join(repository);
    match if_exists(root.symlink_metadata()).doing("look at", Text::path(&root))? {
        None => Ok(root),
        Some(_) => Err(Error::Failed(format!(
            "{} already exists; pull there, or clone somewhere else",
            Text::path(&root)
        ))),
    }
}

/// Makes the directory `root`, with a properties file that only its owner can read.
pub(super) fn create(root: &Path, properties: &Properties) -> Result<Dir> {
    let made = root
        .parent()
        .map_or(Ok(()), fs::create_dir_all)
        .and_then(|()| fs::create_dir(root));
    let dir = made
        .and_then(|()| Dir::open(root))
        .doing("make", Text::path(root))?;
    dir.write_durably(FILE.as_bytes(), properties.to_text().as_bytes(), 0o600)
        .inspect_err(|_| drop(fs::remove_dir(root)))
        .doing("write", Text::path(&root.join(FILE)))?;
    hbackup_os_core::flush::way_to(root).doing("flush", Text::path(root))?;
    Ok(dir)
}

/// Keeps other pulls out of `root` until the handle is dropped. Where the file system has no locks
/// the pull goes on without.
pub(super) fn lock(root: &Path) -> Result<Dir> {
    let dir = Dir::open(root).doing("open", Text::path(root))?;
    match dir.as_file().try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::Busy(format!(
            "a pull into {} is already running",
            Text::path(root)
        ))),
        _ => Ok(dir),
    }
}
