//! Where this user's cache and state are.
//!
//! After `su` or `sudo -E`, root has the environment of someone else. What root made in that home
//! would lock its owner out of `~/.cache` or `~/.local`, so root passes over such a directory, and
//! uses its own home instead.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::unistd::{Uid, User};

use crate::Dir;

/// One of the base directories of the XDG specification.
struct BaseDirectory {
    /// The environment variable that names it.
    variable: &'static str,
    /// Where it is if that variable is not set.
    below_home: &'static str,
}

const CACHE: BaseDirectory = BaseDirectory {
    variable: "XDG_CACHE_HOME",
    below_home: ".cache",
};
const STATE: BaseDirectory = BaseDirectory {
    variable: "XDG_STATE_HOME",
    below_home: ".local/state",
};

#[derive(Debug, thiserror::Error)]
#[error("there is no home directory; set HOME")]
struct NoHome;

/// The directory for what can be lost at no cost but time. It may not exist yet.
pub fn cache_dir() -> io::Result<PathBuf> {
    CACHE.chosen()
}

/// The directory for keys, and for the stores that have been seen. It may not exist yet.
pub fn state_dir() -> io::Result<PathBuf> {
    STATE.chosen()
}

/// The cache directory that root's environment names, if it is another user's and so is not used.
#[doc(hidden)]
pub fn passed_over_cache_dir() -> Option<PathBuf> {
    CACHE.passed_over()
}

/// The state directory that root's environment names, if it is another user's and so is only read.
/// Version 0.1 kept root's state there.
#[doc(hidden)]
pub fn passed_over_state_dir() -> Option<PathBuf> {
    STATE.passed_over()
}

/// Opens a directory of the cache or the state. If it is missing, it is made together with its
/// parents, closed to other users.
pub fn open_private(path: &Path) -> io::Result<Dir> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    Dir::open(path)
}

impl BaseDirectory {
    /// hbackup's directory in this base directory: the first that the environment names and this
    /// user should write to, or else the one in the home that the user database gives.
    fn chosen(&self) -> io::Result<PathBuf> {
        let uid = Uid::effective();
        for path in self.named_by_environment() {
            if !uid.is_root() || !is_another_users(&path) {
                return Ok(path);
            }
        }
        match home_in_user_database(uid) {
            Some(home) => Ok(self.in_home(&home)),
            None if uid.is_root() => Ok(self.in_home(Path::new("/root"))),
            None => Err(io::Error::other(NoHome)),
        }
    }

    /// The directory that the environment prefers, unless that is the chosen one.
    fn passed_over(&self) -> Option<PathBuf> {
        let preferred = self.named_by_environment().next()?;
        if preferred == self.chosen().ok()? {
            return None;
        }
        Some(preferred)
    }

    /// The places that the environment names, the preferred one first.
    fn named_by_environment(&self) -> impl Iterator<Item = PathBuf> {
        let by_variable = path_in_variable(self.variable).map(|base| base.join("hbackup"));
        let by_home = path_in_variable("HOME").map(|home| self.in_home(&home));
        [by_variable, by_home].into_iter().flatten()
    }

    fn in_home(&self, home: &Path) -> PathBuf {
        home.join(self.below_home).join("hbackup")
    }
}

/// The value of an environment variable. A relative path is ignored, as the specification asks.
fn path_in_variable(name: &str) -> Option<PathBuf> {
    let path = PathBuf::from(std::env::var_os(name)?);
    path.is_absolute().then_some(path)
}

fn home_in_user_database(uid: Uid) -> Option<PathBuf> {
    match User::from_uid(uid) {
        Ok(Some(user)) => Some(user.dir),
        Ok(None) | Err(_) => None,
    }
}

/// Whether root, in making `path`, would write in another user's directory or below their home.
fn is_another_users(path: &Path) -> bool {
    let Some(existing) = path.ancestors().find_map(|above| above.canonicalize().ok()) else {
        return false;
    };
    for dir in existing.ancestors() {
        let Ok(metadata) = dir.metadata() else {
            continue;
        };
        let owner = Uid::from_raw(metadata.uid());
        if !owner.is_root() && (dir == existing || is_a_home(dir, owner)) {
            return true;
        }
    }
    false
}

/// Whether `dir` is `$HOME`, or the home that the user database has for its `owner`.
fn is_a_home(dir: &Path, owner: Uid) -> bool {
    let homes = [path_in_variable("HOME"), home_in_user_database(owner)];
    for home in homes.into_iter().flatten() {
        if home.canonicalize().is_ok_and(|home| home == dir) {
            return true;
        }
    }
    false
}
