//! Where the stat cache of a source is. Each pair of a remote and a source has a directory of its
//! own in the user's cache directory, named after a digest of the two.

use std::io;
use std::path::{Path, PathBuf};

use hbackup_os_core::{Anchor, Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::show::Text;

use crate::remote::Remote;

/// It is part of the digest. A new encoding, or a new rule for what may be cached, gets a new
/// version and so a new directory.
const VERSION: &str = "3";
/// The first may have cached files that were still being written through a mapping, and neither
/// says which file system a file was read from.
const OLD_VERSIONS: [&str; 2] = ["1", "2"];
/// How many hex digits of the digest make the directory's name.
const DIGITS_IN_NAME: usize = 32;

/// The text that stands for a store in the names of caches and locks. It is the same for every path
/// to a store's directory, also from another working directory.
pub(crate) fn store_key(remote: &Remote) -> String {
    if let Remote::Directory(path) = remote
        && let Some(real) = real_path_of_store(path)
    {
        return Text::path(&real).to_string();
    }
    remote.identity()
}

fn real_path_of_store(path: &Path) -> Option<PathBuf> {
    let absolute = std::path::absolute(path).unwrap_or_default();
    if let Ok(real) = absolute.canonicalize() {
        return Some(real);
    }
    // The first backup makes the store, so only its parent need exist.
    let real_parent = absolute.parent()?.canonicalize().ok()?;
    Some(real_parent.join(absolute.file_name()?))
}

/// Opens the directory of this remote and source, and makes it if it is missing.
pub(super) fn open(remote: &str, source: &[u8]) -> io::Result<Dir> {
    process::open_private(&path_of(VERSION, remote, source)?)
}

/// As `open`, but it makes nothing.
pub(super) fn open_existing(remote: &str, source: &[u8]) -> io::Result<Dir> {
    let path = path_of(VERSION, remote, source)?;
    path.symlink_metadata()?;
    process::open_private(&path)
}

/// Removes the directory of this remote and source, if it can.
pub(super) fn remove(remote: &str, source: &[u8]) {
    remove_version(VERSION, remote, source);
}

/// Removes what earlier releases cached for this remote and source, if it can.
pub(super) fn remove_old_version(remote: &str, source: &[u8]) {
    for version in OLD_VERSIONS {
        remove_version(version, remote, source);
    }
}

fn remove_version(version: &str, remote: &str, source: &[u8]) {
    if let Ok(path) = path_of(version, remote, source)
        && let Ok(old) = Anchor::at(&path)
    {
        old.remove().ok();
    }
}

fn path_of(version: &str, remote: &str, source: &[u8]) -> io::Result<PathBuf> {
    let key = [version.as_bytes(), remote.as_bytes(), source].join(&0);
    let digest = Sha256::of(&key).to_string();
    Ok(process::cache_dir()?.join(&digest[..DIGITS_IN_NAME]))
}
