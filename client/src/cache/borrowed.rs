//! The last backup of another source, which stands in for that of a source that has none.

use std::collections::HashSet;
use std::ffi::OsStr;
use std::io::ErrorKind;
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::time::SystemTime;

use hbackup_proto_core::Sha256;
use hbackup_proto_core::listing::{Pair, merge};

use super::files::{CacheFiles, LastFile};
use super::listing::{BaseListing, SpooledListing};
use super::location;
use super::series::NameLikeness;

pub(super) struct BorrowedBackup {
    /// How its NAME compares with the new backup's. Only with the same one are its hashes used.
    pub(super) likeness: NameLikeness,
    pub(super) listing: BaseListing,
    pub(super) saved_at: Option<SystemTime>,
    /// What its own cache knows it by.
    source: Vec<u8>,
}

impl BorrowedBackup {
    /// Opens the last backup of `source`. It is `None` if there is none, or it cannot be read.
    pub(super) fn open(
        remote: &str,
        source: Vec<u8>,
        likeness: NameLikeness,
    ) -> Option<BorrowedBackup> {
        let dir = location::open_existing(remote, &source).ok()?;
        let files = CacheFiles { dir };
        let _lock = files.lock();
        let Ok(LastFile::Sound(last)) = files.read_last() else {
            return None;
        };
        let items = files.open_listing_of(&last).ok()?;
        Some(BorrowedBackup {
            likeness,
            listing: BaseListing {
                base: last.base?,
                items,
            },
            saved_at: files.time_of_last(),
            source,
        })
    }

    /// Whether this is the backup of one file or of a stream.
    pub(super) fn is_single_file(&self) -> bool {
        let root = self.listing.items.rewound().next();
        matches!(root, Some(Ok(root)) if root.entry.content().is_some())
    }

    /// Removes the cache that this came from, if the listing `new` has taken its place. Otherwise
    /// each night's snapshot would leave one behind.
    pub(super) fn remove_if_replaced(&self, remote: &str, new: &SpooledListing) {
        let is_replaced = match self.likeness {
            NameLikeness::Same => has_mostly_same_files(&self.listing.items, new),
            NameLikeness::Alike => {
                is_missing_path(&self.source) && may_be_versions(&self.listing.items, new)
            }
        };
        if is_replaced {
            location::remove(remote, &self.source);
        }
    }
}

/// Whether most entries of `old` are in `new` with the same inode and mtime. If they are not, the
/// two may be different disks that take turns, and each needs a cache of its own.
fn has_mostly_same_files(old: &SpooledListing, new: &SpooledListing) -> bool {
    let mut same: u64 = 0;
    let mut others: u64 = 0;
    for pair in merge(old.rewound(), new.rewound()) {
        match pair {
            Ok(Pair::Both(old, new))
                if old.inode() == new.inode() && old.entry.meta.mtime == new.entry.meta.mtime =>
            {
                same += 1;
            }
            Ok(Pair::Left(_) | Pair::Both(..)) => others += 1,
            Ok(Pair::Right(_)) => {}
            Err(_) => return false,
        }
    }
    same > others
}

/// Whether two single files have a chunk in common, or `old` has none to offer. If not, they may be
/// those of two jobs, each of which needs its own cache the next night.
fn may_be_versions(old: &SpooledListing, new: &SpooledListing) -> bool {
    let chunks_of = |listing: &SpooledListing| -> HashSet<Sha256> {
        let Some(Ok(root)) = listing.rewound().next() else {
            return HashSet::new();
        };
        root.chunks.iter().map(|chunk| chunk.sha256).collect()
    };
    let old_chunks = chunks_of(old);
    old_chunks.is_empty() || !old_chunks.is_disjoint(&chunks_of(new))
}

/// Whether a cache's source is a path, and nothing is there any more.
fn is_missing_path(source: &[u8]) -> bool {
    let path = Path::new(OsStr::from_bytes(source));
    let found = path.symlink_metadata();
    path.is_absolute() && found.is_err_and(|error| error.kind() == ErrorKind::NotFound)
}
