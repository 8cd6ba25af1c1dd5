//! The paths at which stores have been seen. A mount point whose disk is missing looks like an empty
//! directory, and must not quietly become a new store.
//!
//! Each path is kept in a file that is named by its digest.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use hbackup_os_core::{Dir, process};
use hbackup_proto_core::Sha256;
use hbackup_proto_core::show::Text;
use hbackup_store::{Error, PlainStore};

use crate::open_store::OpenStore;

pub(crate) const DIRECTORY: &str = "stores";

/// Without a directory to keep them in, nothing is remembered.
#[derive(Clone)]
pub(crate) struct KnownStores(Option<Arc<Dir>>);

/// The longest entry that is read.
const LONGEST: u64 = 64 << 10;

fn absolute(path: &Path) -> PathBuf {
    std::path::absolute(path)
        .unwrap_or_else(|_| path.to_owned())
        .components()
        .collect()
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

/// Where a path leads, even through a bind mount: the last directory on it that exists, and the rest.
#[derive(PartialEq)]
struct Place {
    device: u64,
    inode: u64,
    missing: PathBuf,
}

impl Place {
    fn of(path: &Path) -> Option<Place> {
        let path = resolved(path);
        for ancestor in path.ancestors() {
            if let Ok(metadata) = ancestor.metadata() {
                let missing = path.strip_prefix(ancestor).ok()?.to_owned();
                return Some(Place {
                    device: metadata.dev(),
                    inode: metadata.ino(),
                    missing,
                });
            }
        }
        None
    }
}

fn file_name(absolute: &Path) -> Vec<u8> {
    Sha256::of(absolute.as_os_str().as_bytes())
        .to_string()
        .into_bytes()
}

impl KnownStores {
    pub(crate) fn new(dir: Dir) -> KnownStores {
        KnownStores(Some(dir.into()))
    }

    pub(crate) fn of_this_user() -> KnownStores {
        let dir = process::open_state(Path::new(DIRECTORY), process::Inherit::FromAnyone);
        KnownStores(dir.ok().map(Arc::new))
    }

    /// Whether a store has been seen where `path` leads, under any spelling.
    fn knows(&self, path: &Path) -> bool {
        let Some(dir) = &self.0 else { return false };
        if dir.has(&file_name(&absolute(path))).unwrap_or(false) {
            return true;
        }
        let Some(place) = Place::of(path) else {
            return false;
        };
        for listed in dir.list().unwrap_or_default() {
            let Ok(entry) = dir.read(&listed.name, LONGEST) else {
                continue;
            };
            let Some(known) = entry.strip_suffix(b"\n") else {
                continue;
            };
            if Place::of(Path::new(OsStr::from_bytes(known))).as_ref() == Some(&place) {
                return true;
            }
        }
        false
    }

    /// Keeps the path both as it is spelt and as it resolves, since a symlink on the way may go with
    /// the disk.
    pub(crate) fn remember(&self, path: &Path) {
        let Some(dir) = &self.0 else { return };
        for spelling in [absolute(path), resolved(path)] {
            let name = file_name(&spelling);
            if !dir.has(&name).unwrap_or(false) {
                let entry = [spelling.as_os_str().as_bytes(), b"\n"].concat();
                dir.write_durably(&name, &entry, 0o600).ok();
            }
        }
    }

    /// Opens the store at `path`, whatever its kind. With `create`, a missing directory is made.
    pub(crate) fn open(&self, path: &Path, create: bool) -> Result<OpenStore, Error> {
        Ok(OpenStore::Plain(self.open_plain(path, create)?))
    }

    /// Opens the plain store at `path`, unless it has been seen with a `store.toml` that it now lacks.
    pub(crate) fn open_plain(&self, path: &Path, create: bool) -> Result<PlainStore, Error> {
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
            Err(Error::Missing(_)) if create => {
                PlainStore::make_dir(path)?;
                PlainStore::open(path)
            }
            other => other,
        }
    }
}
