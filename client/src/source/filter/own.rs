//! hbackup's own directories, such as the store and the cache. A backup writes to them while it
//! runs, so they are left out of any source that they are in.

use std::path::Path;

use hbackup_os_core::{Dir, Stat, inode};

/// The directories are known by device and inode, so they are found under any path.
#[derive(Clone, Default)]
pub(crate) struct OwnDirectories {
    directories: Vec<OwnDirectory>,
}

#[derive(Clone)]
struct OwnDirectory {
    identity: (u64, u64),
    /// What a message calls it, such as "the store".
    what: &'static str,
}

impl OwnDirectories {
    /// Adds the directory with this device and inode.
    pub(crate) fn add(&mut self, identity: (u64, u64), what: &'static str) {
        self.directories.push(OwnDirectory { identity, what });
    }

    /// Adds the directory at `path`, unless there is none or it cannot be reached.
    pub(crate) fn add_path(&mut self, path: &Path, what: &'static str) {
        if let Ok(stat) = Dir::open_to_pass(path).and_then(inode::stat) {
            self.add(inode::identity(&stat), what);
        }
    }

    /// What to call the directory that `stat` describes, if it is one of these.
    pub(in crate::source) fn describe(&self, stat: &Stat) -> Option<&'static str> {
        let identity = inode::identity(stat);
        let own = self
            .directories
            .iter()
            .find(|own| own.identity == identity)?;
        Some(own.what)
    }
}
