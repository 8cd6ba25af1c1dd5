//! Opens stores, and remembers the paths at which it has seen one. A mount point whose disk is
//! missing looks like an empty directory, and must not quietly become a new store.
//!
//! Each path is kept as one line, in a file that is named by the path's digest.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::show::Text;
use hbackup_repo::Error;
use hbackup_store::PlainStore;

use crate::open_store::OpenStore;

/// Where the files are, within a state directory.
pub(crate) const DIRECTORY: &str = "stores";
/// The most bytes that are read of one file.
const LONGEST_FILE: u64 = 64 << 10;

#[derive(Clone)]
pub(crate) struct KnownStores {
    /// Without a directory to keep the paths in, nothing is remembered.
    dir: Option<Arc<Dir>>,
}

/// What to do if a store's directory does not exist, and no store has ever been seen there.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum IfStoreMissing {
    Fail,
    /// Make the directory, if its parent exists.
    Create,
}

impl KnownStores {
    pub(crate) fn new(dir: Dir) -> KnownStores {
        KnownStores {
            dir: Some(Arc::new(dir)),
        }
    }

    /// Those in the state directory of the user who runs this process.
    pub(crate) fn of_this_user() -> KnownStores {
        let dir = process::open_state(Path::new(DIRECTORY), process::Inherit::FromAnyone);
        KnownStores {
            dir: dir.ok().map(Arc::new),
        }
    }

    /// Opens the store at `path`, whatever its kind.
    pub(crate) fn open(&self, path: &Path, if_missing: IfStoreMissing) -> Result<OpenStore, Error> {
        Ok(OpenStore::Plain(self.open_plain(path, if_missing)?))
    }

    /// Opens the plain store at `path`. It fails with `Error::Unmounted` if that has been seen with
    /// a `store.toml`, and lacks it.
    pub(crate) fn open_plain(
        &self,
        path: &Path,
        if_missing: IfStoreMissing,
    ) -> Result<PlainStore, Error> {
        match PlainStore::open(path) {
            Ok(store) if store.has_format()? => {
                self.remember(path);
                Ok(store)
            }
            Ok(_) | Err(Error::Missing(_) | Error::NotAStore(_)) if self.knows(path) => {
                // Another run may have made the store, and remembered it, in the meantime.
                match PlainStore::open(path) {
                    Ok(store) if store.has_format()? => Ok(store),
                    _ => Err(Error::Unmounted(Text::path(path).to_string())),
                }
            }
            Err(Error::Missing(_)) if if_missing == IfStoreMissing::Create => {
                PlainStore::make_dir(path)?;
                PlainStore::open(path)
            }
            other => other,
        }
    }

    /// Notes that there is a store at `path`. It may be called again, and a failure is ignored.
    ///
    /// The path is kept both as it is spelled and as it resolves, since a symlink on the way may go
    /// with the disk.
    pub(crate) fn remember(&self, path: &Path) {
        let Some(dir) = &self.dir else { return };
        for spelling in [absolute(path), resolved(path)] {
            let name = file_name_for(&spelling);
            if !dir.has(&name).unwrap_or(false) {
                let line = [spelling.as_os_str().as_bytes(), b"\n"].concat();
                dir.write_durably(&name, &line, 0o600).ok();
            }
        }
    }

    /// Whether a store has been seen where `path` leads, under any spelling.
    fn knows(&self, path: &Path) -> bool {
        let Some(dir) = &self.dir else { return false };
        if dir.has(&file_name_for(&absolute(path))).unwrap_or(false) {
            return true;
        }
        let Some(identity) = PathIdentity::of(path) else {
            return false;
        };
        for file in dir.list().unwrap_or_default() {
            let Ok(line) = dir.read(&file.name, LONGEST_FILE) else {
                continue;
            };
            let Some(known_path) = line.strip_suffix(b"\n") else {
                continue;
            };
            let known_path = Path::new(OsStr::from_bytes(known_path));
            if PathIdentity::of(known_path).as_ref() == Some(&identity) {
                return true;
            }
        }
        false
    }
}

/// Where a path leads. Two paths to one place have the same identity, even through a bind mount,
/// and even if nothing is there.
#[derive(PartialEq)]
struct PathIdentity {
    /// With `inode`, this is the last directory on the path that exists.
    device: u64,
    inode: u64,
    /// The rest of the path.
    missing: PathBuf,
}

impl PathIdentity {
    fn of(path: &Path) -> Option<PathIdentity> {
        let path = resolved(path);
        for ancestor in path.ancestors() {
            if let Ok(metadata) = ancestor.metadata() {
                return Some(PathIdentity {
                    device: metadata.dev(),
                    inode: metadata.ino(),
                    missing: path.strip_prefix(ancestor).ok()?.to_owned(),
                });
            }
        }
        None
    }
}

/// The path from the root, without `.` and spare slashes. Symlinks stay.
fn absolute(path: &Path) -> PathBuf {
    let absolute = std::path::absolute(path).unwrap_or_else(|_| path.to_owned());
    absolute.components().collect()
}

/// The path without symlinks and `..`. The part that does not exist is taken as it is written.
fn resolved(path: &Path) -> PathBuf {
    let mut resolved = PathBuf::new();
    for component in absolute(path).components() {
        let next = resolved.join(component);
        match next.canonicalize() {
            Ok(real) => resolved = real,
            Err(_) if component == Component::ParentDir => {
                resolved.pop();
            }
            Err(_) => resolved = next,
        }
    }
    resolved
}

fn file_name_for(absolute_path: &Path) -> Vec<u8> {
    let digest = Sha256::of(absolute_path.as_os_str().as_bytes());
    digest.to_string().into_bytes()
}
