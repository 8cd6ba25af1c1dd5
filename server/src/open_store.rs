//! An open store, of whichever kind. A new kind gets a variant here, and `known_stores` opens it.
//! The compiler then points to each `match` that must decide what the new kind does.

use std::fmt;
use std::sync::Arc;

use hbackup_proto_core::{Record, RelPath};
use hbackup_repo::{Backup, Error, Reader, Store};
use hbackup_store::{PlainReader, PlainStore};

pub(crate) enum OpenStore {
    Plain(PlainStore),
}

/// What the daemon does with a store.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum StoreUse {
    ReadOnly,
    /// A login may add to it, or the daemon prunes it.
    ReadWrite,
}

/// All that a login with the right `read` may read.
#[derive(Clone)]
pub(crate) struct Readers {
    pub(crate) backups: Arc<dyn Reader>,
    pub(crate) data: DataDirectory,
}

/// A plain store's `data/` as it is on disk, where there may be trees that have no record. Any
/// other kind of store has none, which reads as an empty one.
#[derive(Clone)]
pub(crate) struct DataDirectory(Option<PlainReader>);

impl OpenStore {
    /// What this store has in common with every other.
    pub(crate) fn any(&self) -> &dyn Store {
        match self {
            OpenStore::Plain(store) => store,
        }
    }

    /// The store, if it is a plain one.
    pub(crate) fn plain(&self) -> Option<&PlainStore> {
        match self {
            OpenStore::Plain(store) => Some(store),
        }
    }

    /// Fails if the store is to be written, and this process could not do that. It writes nothing.
    pub(crate) fn check_usable(&self, store_use: StoreUse) -> Result<(), Error> {
        if store_use == StoreUse::ReadOnly {
            return Ok(());
        }
        match self {
            OpenStore::Plain(store) => store.check_writable(),
        }
    }

    pub(crate) fn readers(&self) -> Readers {
        Readers {
            backups: self.any().open_reader(),
            data: DataDirectory(self.plain().map(PlainStore::reader)),
        }
    }
}

impl fmt::Display for OpenStore {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.any().fmt(f)
    }
}

impl DataDirectory {
    /// Up to `most` paths that hold files or links, and lie in the tree of none of `records`.
    pub(crate) fn unrecorded(
        &self,
        records: &[Record],
        most: usize,
    ) -> Result<Vec<RelPath>, Error> {
        match &self.0 {
            Some(reader) => reader.unrecorded(records, most),
            None => Ok(Vec::new()),
        }
    }

    /// Opens whatever is at `path`. It returns `None` if there is nothing, or only what a crash
    /// left.
    pub(crate) fn open_tree(&self, path: &RelPath) -> Result<Option<Box<dyn Backup>>, Error> {
        let Some(reader) = &self.0 else {
            return Ok(None);
        };
        match reader.open_tree(path)? {
            Some(tree) => Ok(Some(Box::new(tree))),
            None => Ok(None),
        }
    }
}
