//! The file or directory at the top of a source: how it is opened, and what it is called.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use hbackup_os_core::{Anchor, Context, Stat, inode};
use hbackup_proto_core::show::Text;
use hbackup_proto_core::{Name, PathError, RelPath};

use crate::error::SourceError;
use crate::{Error, Result};

/// A file or a directory that is to be backed up. A directory is held open, so that a backup is of
/// one directory even if that is renamed meanwhile.
pub(crate) struct Source {
    /// Every entry is reached from here.
    pub(crate) anchor: Anchor,
    /// The path as the user gave it, for messages.
    pub(crate) path: PathBuf,
    /// The path that the record, the cache and the lock know the source by.
    pub(crate) absolute: PathBuf,
    /// What the source was when it was opened.
    stat: Stat,
    /// The path was given with a slash at its end, and so may be a symlink to the directory.
    follows_link: bool,
}

/// Where a source is, whatever is there. Unlike a [`Source`], it holds nothing open.
pub(crate) struct SourceLocation {
    path: PathBuf,
    pub(crate) absolute: PathBuf,
    pub(crate) follows_link: bool,
}

impl Source {
    /// Opens the source at `path`. A symlink there is itself the source, unless the path ends with
    /// a slash. A device, a FIFO or a socket is refused, and so is a symlink to one.
    pub(crate) fn open(path: &Path) -> Result<Source> {
        let anchor = Anchor::at(path).doing("back up", Text::path(path))?;
        Source::from_anchor(anchor, path)
    }

    fn from_anchor(mut anchor: Anchor, path: &Path) -> Result<Source> {
        let shown = Text::path(path);
        let stat = anchor.parent.stat(&anchor.name).doing("back up", &shown)?;
        refuse_special_file(path, &stat)?;
        let absolute = absolute_path(path, &stat).doing("find", &shown)?;
        let follows_link = *anchor.name == *b".";
        if inode::kind(&stat).is_dir() {
            let dir = anchor.parent.dir(&anchor.name).doing("read", &shown)?;
            anchor = Anchor::of(dir.into());
        }
        Ok(Source {
            anchor,
            path: path.to_owned(),
            absolute,
            stat,
            follows_link,
        })
    }

    pub(crate) fn location(&self) -> SourceLocation {
        SourceLocation {
            path: self.path.clone(),
            absolute: self.absolute.clone(),
            follows_link: self.follows_link,
        }
    }

    pub(crate) fn is_file(&self) -> bool {
        inode::is_file(&self.stat)
    }

    pub(crate) fn is_symlink(&self) -> bool {
        inode::kind(&self.stat).is_symlink()
    }

    /// Fails if the directory has been removed, or its disk has gone. Its files have then not been
    /// deleted one by one, and what was read of them is no backup of it.
    pub(crate) fn check_still_there(&self) -> Result<()> {
        if !inode::kind(&self.stat).is_dir() {
            return Ok(());
        }
        let now = inode::stat(&*self.anchor.parent).doing("read", Text::path(&self.path))?;
        // Some file systems never count a directory's links, so zero tells only if it was more
        // before.
        if inode::links(&now) == 0 && inode::links(&self.stat) > 0 {
            return Err(SourceError::Removed(self.path.clone()).into());
        }
        Ok(())
    }

    /// The error for when the source's own entry has vanished. Any other entry just counts as
    /// deleted.
    pub(crate) fn vanished_error(&self) -> Error {
        SourceError::Vanished(self.path.clone()).into()
    }

    /// The NAME of a backup that is given none: the path as the user gave it, less leading `/` and
    /// `.`. If that leaves nothing or has `..` in it, the absolute path is used, and `/` is
    /// `rootfs`.
    pub(crate) fn default_name(&self) -> Result<Name> {
        let name = match Name::parse(self.path.as_os_str().as_bytes()) {
            Err(PathError::Parent | PathError::Empty) => self.name_from_absolute_path(),
            name => name,
        };
        name.map_err(|why| {
            let path = self.path.clone();
            SourceError::NoDefaultName { path, why }.into()
        })
    }

    fn name_from_absolute_path(&self) -> std::result::Result<Name, PathError> {
        if self.absolute == Path::new("/") {
            Name::parse(b"rootfs")
        } else {
            Name::parse(self.absolute.as_os_str().as_bytes())
        }
    }

    /// A path of the backup as the user would find it, for a message.
    pub(crate) fn show(&self, path: &RelPath) -> String {
        Text::path(&join(&self.path, path)).to_string()
    }
}

impl SourceLocation {
    /// Opens what the path means at this moment, even if the working directory has moved away.
    pub(crate) fn open(&self) -> Result<Source> {
        let anchor = self.anchor().doing("back up", Text::path(&self.path))?;
        let mut source = Source::from_anchor(anchor, &self.path)?;
        source.absolute = self.absolute.clone();
        Ok(source)
    }

    /// The absolute path of an entry of the source.
    pub(crate) fn path_of(&self, path: &RelPath) -> PathBuf {
        join(&self.absolute, path)
    }

    fn anchor(&self) -> io::Result<Anchor> {
        let mut absolute = self.absolute.clone();
        if self.follows_link {
            // This puts the slash back at the end.
            absolute.push("");
        }
        match Anchor::at(&absolute) {
            // The working directory may be below one that is closed to this user.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Anchor::at(&self.path),
            anchor => anchor,
        }
    }
}

/// The path of an entry, from that of its source.
fn join(source: &Path, entry: &RelPath) -> PathBuf {
    if entry.is_root() {
        source.to_owned()
    } else {
        source.join(OsStr::from_bytes(entry.as_bytes()))
    }
}

/// Fails if `path` is a device, a FIFO or a socket, or a symlink that leads to one. Whoever names
/// such a thing wants its data, and a backup of its entry alone would only seem to have that.
fn refuse_special_file(path: &Path, stat: &Stat) -> std::result::Result<(), SourceError> {
    let leads_to_special_file = path
        .metadata()
        .is_ok_and(|target| !target.is_dir() && !target.is_file());
    if !leads_to_special_file {
        Ok(())
    } else if inode::kind(stat).is_symlink() {
        Err(SourceError::SymlinkToSpecialFile(path.to_owned()))
    } else {
        Err(SourceError::SpecialFile(path.to_owned()))
    }
}

/// The absolute form of `path`, without a slash at its end. Symlinks are resolved only to be rid of
/// a `..`, and never if the source is itself one.
fn absolute_path(path: &Path, stat: &Stat) -> io::Result<PathBuf> {
    let leads_up = path.components().any(|name| name == Component::ParentDir);
    let absolute = if leads_up && !inode::kind(stat).is_symlink() {
        path.canonicalize()?
    } else {
        std::path::absolute(path)?
    };
    Ok(absolute.components().collect())
}
