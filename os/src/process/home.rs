//! Where this user's cache and state are.
//!
//! After `su` or `sudo -E`, root has the environment of someone else. What root made in that home
//! would lock its owner out of `~/.cache` or `~/.local`, so root uses its own home instead.

use std::fs::DirBuilder;
use std::io;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use nix::unistd::{Uid, User};

use crate::Dir;

/// One of the base directories of the XDG specification.
struct Base {
    variable: &'static str,
    below_home: &'static str,
}

const CACHE: Base = Base {
    variable: "XDG_CACHE_HOME",
    below_home: ".cache",
};
const STATE: Base = Base {
    variable: "XDG_STATE_HOME",
    below_home: ".local/state",
};

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name)
        .map(PathBuf::from)
        .filter(|path| path.is_absolute())
}

/// The home directory that the user database has for `uid`.
fn listed_home(uid: Uid) -> Option<PathBuf> {
    let user = User::from_uid(uid).ok()??;
    Some(user.dir)
}

/// Whether `dir` is `$HOME`, or the home that the user database has for its `owner`.
fn is_a_home(dir: &Path, owner: Uid) -> bool {
    let mut homes = [variable("HOME"), listed_home(owner)].into_iter().flatten();
    homes.any(|home| home.canonicalize().is_ok_and(|home| home == dir))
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

impl Base {
    fn in_home(&self, home: &Path) -> PathBuf {
        home.join(self.below_home).join("hbackup")
    }

    /// The places that the environment names, the preferred one first.
    fn named(&self) -> impl Iterator<Item = PathBuf> {
        let by_variable = variable(self.variable).map(|base| base.join("hbackup"));
        let by_home = variable("HOME").map(|home| self.in_home(&home));
        by_variable.into_iter().chain(by_home)
    }

    fn own(&self) -> io::Result<PathBuf> {
        let uid = Uid::effective();
        if let Some(path) = self
            .named()
            .find(|path| !uid.is_root() || !is_another_users(path))
        {
            return Ok(path);
        }
        match listed_home(uid) {
            Some(home) => Ok(self.in_home(&home)),
            None if uid.is_root() => Ok(self.in_home(Path::new("/root"))),
            None => Err(io::Error::other("there is no home directory; set HOME")),
        }
    }

    fn passed_over(&self) -> Option<PathBuf> {
        let preferred = self.named().next()?;
        let own = self.own().ok()?;
        (preferred != own).then_some(preferred)
    }
}

/// For what can be lost at no cost but time.
pub fn cache_dir() -> io::Result<PathBuf> {
    CACHE.own()
}

/// For keys, and the stores that have been seen.
pub fn state_dir() -> io::Result<PathBuf> {
    STATE.own()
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

/// Opens one of those directories, making it, closed to other users, if it is missing.
pub fn open_private(path: &Path) -> io::Result<Dir> {
    DirBuilder::new().recursive(true).mode(0o700).create(path)?;
    Dir::open(path)
}
