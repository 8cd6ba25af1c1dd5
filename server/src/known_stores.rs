//! The paths at which stores have been seen. A mount point whose disk is missing looks like an empty
//! directory, and must not quietly become a new store.

use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use hbackup_os::{Dir, process};
use hbackup_proto::Sha256;
use hbackup_proto::show::Text;
use hbackup_store::{Error, Store};

pub(crate) const DIRECTORY: &str = "stores";

/// Without a directory to keep them in, nothing is remembered.
#[derive(Clone)]
pub(crate) struct KnownStores(Option<Arc<Dir>>);

fn absolute(path: &Path) -> Vec<u8> {
    let path: PathBuf =
        std::path::absolute(path).unwrap_or_else(|_| path.to_owned()).components().collect();
    path.as_os_str().as_bytes().to_vec()
}

fn file_name(path: &Path) -> Vec<u8> {
    Sha256::of(&absolute(path)).to_string().into_bytes()
}

impl KnownStores {
    pub(crate) fn new(dir: Dir) -> KnownStores {
        KnownStores(Some(dir.into()))
    }

    pub(crate) fn of_this_user() -> KnownStores {
        let dir =
            process::state_dir().and_then(|state| process::open_private(&state.join(DIRECTORY)));
        KnownStores(dir.ok().map(Arc::new))
    }

    fn knows(&self, path: &Path) -> bool {
        self.0.as_ref().is_some_and(|dir| dir.has(&file_name(path)).unwrap_or(false))
    }

    pub(crate) fn remember(&self, path: &Path) {
        if let Some(dir) = self.0.as_ref().filter(|_| !self.knows(path)) {
            dir.write_durably(&file_name(path), &[&absolute(path)[..], b"\n"].concat(), 0o600).ok();
        }
    }

    /// Opens the store at `path`, unless it has been seen with a `store.toml` that it now lacks.
    pub(crate) fn open(&self, path: &Path, create: bool) -> Result<Store, Error> {
        let known = self.knows(path);
        if create && !known {
            Store::make_dir(path)?;
        }
        match Store::open(path) {
            Ok(store) if store.has_format()? => {
                self.remember(path);
                Ok(store)
            }
            Ok(_) | Err(Error::Missing(_) | Error::NotAStore(_)) if known => {
                Err(Error::Unmounted(Text::path(path).to_string()))
            }
            other => other,
        }
    }
}
