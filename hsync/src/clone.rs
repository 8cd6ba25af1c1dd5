//! A clone on disk, which is a folder with a properties file at its root. This module finds and
//! reads that file, makes a new clone, and takes the lock that a pull holds.

use std::ffi::OsStr;
use std::fs::{self, Permissions, TryLockError};
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::{MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Dir, flush, if_exists};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{RelPath, user_text};
use hbackup_terminal as terminal;
use nix::unistd::Uid;

use crate::error::{Error, PropertiesFault, Result, UsageError};
use crate::properties::Properties;

pub(crate) const PROPERTIES_FILE: &str = ".hsync.properties";

/// The clone that the command was asked to work in. The Java client calls it a project.
pub(crate) struct LocalClone {
    /// The directory that holds the properties file.
    pub(crate) root: PathBuf,
    /// Where below `root` the command was asked to work.
    pub(crate) part: RelPath,
}

impl LocalClone {
    /// The nearest clone at or above `dir`, which need not exist.
    pub(crate) fn find(dir: &Path) -> Result<Option<LocalClone>> {
        let absolute = std::path::absolute(dir).doing("find", Text::path(dir))?;
        let real = resolve_existing_part(absolute);
        let is_root = |ancestor: &&Path| ancestor.join(PROPERTIES_FILE).exists();
        let Some(root) = real.ancestors().find(is_root) else {
            return Ok(None);
        };
        let below = real.strip_prefix(root).expect("it is an ancestor");
        let part = RelPath::normalize(below.as_os_str().as_bytes()).map_err(|cause| {
            let dir = dir.to_owned();
            UsageError::InvalidDirectory { dir, cause }
        })?;
        Ok(Some(LocalClone {
            // This drops a trailing slash.
            root: root.components().collect(),
            part,
        }))
    }

    /// Reads the properties file. If that holds a password, it is closed to other users.
    pub(crate) fn load_properties(&self) -> Result<Properties> {
        let file = self.root.join(PROPERTIES_FILE);
        let unusable = |fault| UsageError::UnusableProperties {
            file: file.clone(),
            fault,
        };
        let metadata = fs::metadata(&file).doing("read", Text::path(&file))?;
        if !metadata.is_file() {
            return Err(unusable(PropertiesFault::NotAFile).into());
        }
        if !self.has_trusted_owner(&file)? {
            return Err(unusable(PropertiesFault::OtherOwner).into());
        }
        let text = user_text::read(&file)
            .doing("read", Text::path(&file))
            .map_err(UsageError::UnreadableProperties)?;
        let properties =
            Properties::parse(&text).map_err(|error| unusable(PropertiesFault::Syntax(error)))?;
        if holds_password(&properties) {
            close_to_others(&file, metadata.mode());
        }
        Ok(properties)
    }

    /// Whether `file` belongs to root, to this user, or to the owner of the folder to work in.
    /// Anyone may write in `/tmp`, and must not thereby choose the server, and `delete`, for the
    /// folders below it.
    fn has_trusted_owner(&self, file: &Path) -> Result<bool> {
        let folder = fs::metadata(self.root.join(OsStr::from_bytes(self.part.as_bytes())));
        let metadata = fs::symlink_metadata(file).doing("read", Text::path(file))?;
        let owner = Uid::from_raw(metadata.uid());
        let owns_folder = folder.is_ok_and(|folder| folder.uid() == metadata.uid());
        Ok(owner == Uid::effective() || owner.is_root() || owns_folder)
    }
}

/// Resolves the symlinks in as much of an absolute path as exists.
fn resolve_existing_part(path: PathBuf) -> PathBuf {
    for ancestor in path.ancestors() {
        if let Ok(missing) = path.strip_prefix(ancestor)
            && let Ok(real) = ancestor.canonicalize()
        {
            return real.join(missing);
        }
    }
    path
}

fn holds_password(properties: &Properties) -> bool {
    let has_login_in_url = properties.get("url").is_some_and(|url| url.contains('@'));
    properties.get("password").is_some() || has_login_in_url
}

/// Takes all rights to `file` away from other users, and says so. The Java client leaves the file
/// open to all, and so do some editors.
fn close_to_others(file: &Path, mode: u32) {
    if mode & 0o077 == 0 {
        return;
    }
    let shown = Text::path(file);
    let closed = fs::set_permissions(file, Permissions::from_mode(mode & 0o700));
    match closed.doing("close", format_args!("{shown} to other users")) {
        Ok(()) => terminal::warn(format_args!(
            "{shown} holds a password, and is now closed to other users"
        )),
        Err(error) => terminal::warn(error),
    }
}

/// Where in `parent` a new clone of `repository` goes. It fails if something is there already.
pub(crate) fn unused_root(parent: &Path, repository: &str) -> Result<PathBuf> {
    let is_one_name = RelPath::root().child(repository.as_bytes()).is_ok();
    if !is_one_name {
        return Err(UsageError::InvalidFolderName(repository.to_owned()).into());
    }
    let root = parent.join(repository);
    let existing = if_exists(root.symlink_metadata()).doing("look at", Text::path(&root))?;
    if existing.is_some() {
        return Err(Error::AlreadyExists(root));
    }
    Ok(root)
}

/// Makes the directory `root` durably, with a properties file that only its owner can read.
pub(crate) fn create(root: &Path, properties: &Properties) -> Result<Dir> {
    let dir = make_directory(root).doing("make", Text::path(root))?;
    let text = properties.to_text();
    if let Err(error) = dir.write_durably(PROPERTIES_FILE.as_bytes(), text.as_bytes(), 0o600) {
        // An empty folder would stand in the way of the next try.
        fs::remove_dir(root).ok();
        let file = root.join(PROPERTIES_FILE);
        return Err(hbackup_os_core::Error::new("write", Text::path(&file), error).into());
    }
    flush::way_to(root).doing("flush", Text::path(root))?;
    Ok(dir)
}

/// Makes `path`, which must be new, and any directories above it that are missing.
fn make_directory(path: &Path) -> io::Result<Dir> {
    if let Some(parent) = path.parent() {
        fs::create_dir_all(parent)?;
    }
    fs::create_dir(path)?;
    Dir::open(path)
}

/// Keeps other pulls out of `root` until the handle is dropped. Where the file system has no locks,
/// the pull goes on without one.
pub(crate) fn lock(root: &Path) -> Result<Dir> {
    let dir = Dir::open(root).doing("open", Text::path(root))?;
    match dir.as_file().try_lock() {
        Err(TryLockError::WouldBlock) => Err(Error::AlreadyRunning(root.to_owned())),
        Ok(()) | Err(TryLockError::Error(_)) => Ok(dir),
    }
}
