//! The daemon's state directory, which holds its TLS key and the paths of the stores it has seen.

use std::io;
use std::os::unix::fs::fchown;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Context, Dir, process};
use hbackup_proto_core::show::Text;
use hbackup_terminal as terminal;
use nix::unistd::{Uid, User};

use crate::Error;
use crate::known_stores::{self, KnownStores};

pub(super) fn default_path() -> Result<PathBuf, Error> {
    if Uid::effective().is_root() {
        return Ok("/var/lib/hbackup".into());
    }
    Ok(process::state_dir().doing("find", "a state directory")?)
}

/// `user` is the one that the daemon is about to become. A failure only gets a warning, and the
/// state directory of the present user stands in.
pub(super) fn open_known_stores(state_dir: &Path, user: Option<&User>) -> KnownStores {
    let path = state_dir.join(known_stores::DIRECTORY);
    match make_known_stores_dir(state_dir, user).doing("open", Text::path(&path)) {
        Ok(dir) => KnownStores::new(dir),
        Err(error) => {
            terminal::warn(format_args!("{error}; an unmounted store may go unnoticed"));
            KnownStores::of_this_user()
        }
    }
}

/// The directory is given to `user`, who writes there and nowhere else in the state directory.
fn make_known_stores_dir(state_dir: &Path, user: Option<&User>) -> io::Result<Dir> {
    let state = process::open_private(state_dir)?;
    let dir = state.ensure_dir(known_stores::DIRECTORY.as_bytes(), 0o700)?;
    if let Some(user) = user {
        fchown(
            dir.as_file(),
            Some(user.uid.as_raw()),
            Some(user.gid.as_raw()),
        )?;
    }
    Ok(dir)
}
