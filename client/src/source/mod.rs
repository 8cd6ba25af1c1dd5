//! Turns a source into a listing. Three stages run at once: `scan` walks it, `examine` reads and
//! hashes what the cache cannot vouch for, on several threads, and `collect` puts it all in order.

mod collect;
mod examine;
mod filter;
mod owners;
mod plan;
mod python_regex;
mod scan;

use std::os::unix::ffi::OsStrExt;
use std::path::{Component, Path, PathBuf};

use hbackup_os::{Anchor, Context, FileType, node};
use hbackup_proto::Name;
use hbackup_proto::show::Text;

pub(crate) use self::collect::{Listener, list};
pub(crate) use self::examine::{ATTEMPTS, Examined, Examiner, KEPT_CHANGING, Verdict};
pub(crate) use self::filter::{Filter, FilterOptions};
pub(crate) use self::owners::Owners;
pub(crate) use self::plan::Trust;
pub(crate) use self::scan::{Guide, Scan, Scanned};

use crate::{Error, Result};

/// A file or a directory that is to be backed up.
pub(crate) struct Source {
    pub(crate) anchor: Anchor,
    /// As it was typed.
    pub(crate) path: PathBuf,
    pub(crate) absolute: PathBuf,
}

impl Source {
    pub(crate) fn open(path: &Path) -> Result<Source> {
        let shown = Text::path(path);
        let anchor = Anchor::at(path).doing("back up", &shown)?;
        let stat = anchor.parent.stat(&anchor.name).doing("back up", &shown)?;
        let absolute = match node::kind(&stat) {
            FileType::Directory | FileType::RegularFile
                if path.components().any(|it| it == Component::ParentDir) =>
            {
                path.canonicalize()
            }
            FileType::Directory | FileType::RegularFile | FileType::Symlink => {
                std::path::absolute(path)
            }
            _ => {
                let hint = "to back up what it yields, give - as PATH and redirect standard input";
                return Err(Error::Failed(format!(
                    "{shown} is no file, directory or symlink; {hint}"
                )));
            }
        };
        Ok(Source {
            anchor,
            path: path.to_owned(),
            absolute: absolute.doing("find", &shown)?.components().collect(),
        })
    }

    pub(crate) fn is_link_to_dir(&self) -> bool {
        self.path.is_symlink() && self.path.is_dir() && *self.anchor.name != *b"."
    }

    /// The path as typed, less leading `/` and `.`; failing that the absolute path, or `rootfs`.
    pub(crate) fn default_name(&self) -> Result<Name> {
        use hbackup_proto::PathError::{Empty, Parent};
        let of = |path: &Path| Name::typed(path.as_os_str().as_bytes());
        let name = match of(&self.path) {
            Err(Parent | Empty) if self.absolute == Path::new("/") => Name::typed(b"rootfs"),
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
    pub(crate) fn show(&self, path: &hbackup_proto::RelPath) -> String {
        let below = Path::new(std::ffi::OsStr::from_bytes(path.as_bytes()));
        Text::path(&if path.is_root() { self.path.clone() } else { self.path.join(below) })
            .to_string()
    }
}
