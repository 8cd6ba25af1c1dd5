//! Turns a source into a listing. Three stages run at once: `scan` walks it, `examine` reads and
//! hashes what the cache cannot vouch for, on several threads, and `collect` puts it all in order.
//! Once the listing is uploaded, `second_look` finds what has moved past the scan.

mod attributes;
mod boundary;
mod collect;
mod examine;
mod filter;
mod old_names;
mod open;
mod owners;
mod plan;
mod scan;
mod scan_log;
mod second_look;
mod stamp;
mod subtrees;

use std::io;
use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use hbackup_os_core::{Anchor, Context, FileType, Stat, inode};
use hbackup_proto_core::Name;
use hbackup_proto_core::show::Text;

pub(crate) use self::attributes::{
    SKIPPED as SKIPPED_ATTRIBUTES, is_copy_of_acl, why_missing as why_attributes_are_missing,
};
pub(crate) use self::collect::{ListingObserver, is_name_of, list, report};
pub(crate) use self::filter::{FilterOptions, SourceFilter, UnusedPatterns};
pub(crate) use self::old_names::*;
pub(crate) use self::open::{
    ATTEMPTS, EntryOpener, KEPT_CHANGING, OpenedEntry, ReadCheck, SourceFile, skipped,
};
pub(crate) use self::owners::OwnerNames;
pub(crate) use self::plan::CacheTrust;
pub(crate) use self::scan::{Scan, ScanScope, Scanned};
pub(crate) use self::scan_log::ScanLog;
pub(crate) use self::second_look::{HardLinkLabels, SecondLook};
pub(crate) use self::subtrees::SubtreeSet;

use crate::{Error, Result};

/// A file or a directory that is to be backed up. A directory is held open, so that a backup is of
/// one directory even if that is renamed meanwhile.
pub(crate) struct Source {
    pub(crate) anchor: Anchor,
    /// As it was typed.
    pub(crate) path: PathBuf,
    pub(crate) absolute: PathBuf,
    /// What it was when it was opened.
    stat: Stat,
    /// It was typed with a slash at its end, and so may be a symlink to the directory.
    follows_link: bool,
}

/// Where a source is, whatever is there.
pub(crate) struct SourceLocation {
    path: PathBuf,
    pub(crate) absolute: PathBuf,
    pub(crate) follows_link: bool,
}

impl SourceLocation {
    /// Opens what the path means now, even if the working directory has moved away.
    pub(crate) fn open(&self) -> Result<Source> {
        let absolute = if self.follows_link {
            self.absolute.join("")
        } else {
            self.absolute.clone()
        };
        let anchor = match Anchor::at(&absolute) {
            // The working directory may be below one that is closed to this user.
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Anchor::at(&self.path),
            anchor => anchor,
        };
        let anchor = anchor.doing("back up", Text::path(&self.path))?;
        Ok(Source {
            absolute: self.absolute.clone(),
            ..Source::at(anchor, &self.path)?
        })
    }
}

/// Whether `path` is, or a symlink there leads to, a device, a FIFO or a socket.
fn leads_to_special_file(path: &Path) -> bool {
    path.metadata()
        .is_ok_and(|found| !found.is_dir() && !found.is_file())
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Source> {
        Source::at(Anchor::at(path).doing("back up", Text::path(path))?, path)
    }

    fn at(mut anchor: Anchor, path: &Path) -> Result<Source> {
        let shown = Text::path(path);
        let stat = anchor.parent.stat(&anchor.name).doing("back up", &shown)?;
        if leads_to_special_file(path) {
            let what = match inode::kind(&stat) {
                FileType::Symlink => "a symlink to something that is no file or directory",
                _ => "no file, directory or symlink",
            };
            let hint = "to back up what it yields, give - as PATH and redirect standard input";
            return Err(Error::Failed(format!("{shown} is {what}; {hint}")));
        }
        let leads_up = path.components().any(|name| name == Component::ParentDir);
        let absolute = if leads_up && !inode::kind(&stat).is_symlink() {
            path.canonicalize()
        } else {
            std::path::absolute(path)
        };
        let absolute = absolute.doing("find", &shown)?.components().collect();
        let follows_link = *anchor.name == *b".";
        if inode::kind(&stat).is_dir() {
            anchor = Anchor::of(
                anchor
                    .parent
                    .dir(&anchor.name)
                    .doing("read", &shown)?
                    .into(),
            );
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
        let absolute = self.absolute.clone();
        SourceLocation {
            path: self.path.clone(),
            absolute,
            follows_link: self.follows_link,
        }
    }

    pub(crate) fn is_link(&self) -> bool {
        inode::kind(&self.stat).is_symlink()
    }

    /// Fails if the directory has been removed, or its disk has gone. Its files have then not been
    /// deleted one by one, and what was read of them is no backup of it.
    pub(crate) fn check_still_there(&self) -> Result<()> {
        if !inode::kind(&self.stat).is_dir() {
            return Ok(());
        }
        let shown = Text::path(&self.path);
        let now = inode::stat(&*self.anchor.parent).doing("read", &shown)?;
        if inode::links(&now) == 0 && inode::links(&self.stat) > 0 {
            return Err(Error::Failed(format!(
                "{shown} was removed while it was backed up"
            )));
        }
        Ok(())
    }

    /// The path as typed, less leading `/` and `.`; failing that the absolute path, or `rootfs`.
    pub(crate) fn default_name(&self) -> Result<Name> {
        use hbackup_proto_core::PathError::{Empty, Parent};
        let of = |path: &Path| Name::parse(path.as_os_str().as_bytes());
        let name = match of(&self.path) {
            Err(Parent | Empty) if self.absolute == Path::new("/") => Name::parse(b"rootfs"),
            Err(Parent | Empty) => of(&self.absolute),
            name => name,
        };
        name.map_err(|why| {
            Error::Usage(format!(
                "{} cannot be a NAME, since {why}; give one",
                Text::path(&self.path)
            ))
        })
    }

    /// A path of the backup as the user would find it.
    pub(crate) fn show(&self, path: &hbackup_proto_core::RelPath) -> String {
        let below = Path::new(std::ffi::OsStr::from_bytes(path.as_bytes()));
        Text::path(&if path.is_root() {
            self.path.clone()
        } else {
            self.path.join(below)
        })
        .to_string()
    }
}
