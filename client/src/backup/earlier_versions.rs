//! Finds the earlier version of a large file in the base, so that their common chunks need not be
//! sent.
//!
//! That is the file at the same path. If there is none, it is the one with the most chunks in
//! common, whatever it is called. So a dump under a new date is found, and so is a file that was
//! renamed and then edited.

use std::collections::{BTreeSet, HashSet};
use std::io;
use std::iter::Peekable;

use hbackup_os_core::{DiskIndex, DiskIndexBuilder};
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::{RelPath, Sha256};

use crate::cache::{ListingItem, SpooledListing};

/// How many of its chunks a file is indexed and looked for by.
const SAMPLED_CHUNKS: usize = 12;

/// The most files that are compared for each of those. They are the last in the listing, which
/// among dated names are the newest.
const MOST_FILES_FOR_CHUNK: usize = 4;

/// The digests of the chunks of a file's earlier version.
pub(super) struct KnownChunks(HashSet<Sha256>);

impl KnownChunks {
    pub(super) fn of(earlier: &ListingItem) -> KnownChunks {
        KnownChunks(earlier.chunks.iter().map(|chunk| chunk.sha256).collect())
    }

    pub(super) fn contains(&self, chunk: &Chunk) -> bool {
        self.0.contains(&chunk.sha256)
    }

    /// How many bytes of `item` are in these chunks.
    pub(super) fn bytes_in(&self, item: &ListingItem) -> u64 {
        let common = item.chunks.iter().filter(|chunk| self.contains(chunk));
        common.map(|chunk| chunk.len).sum()
    }
}

/// The files of the base by their paths. They must be asked for in the order of a listing.
pub(super) struct BaseByPath {
    items: Peekable<SpooledListing>,
}

impl BaseByPath {
    pub(super) fn of(base: Option<&SpooledListing>) -> BaseByPath {
        let items = match base {
            Some(base) => base.rewound(),
            None => SpooledListing::empty(),
        };
        BaseByPath {
            items: items.peekable(),
        }
    }

    /// The base's item at `path`. It is `None` too if the base cannot be read, since that only
    /// means that the whole file is sent.
    pub(super) fn advance_to(&mut self, path: &RelPath) -> Option<&ListingItem> {
        while let Some(Ok(old)) = self.items.peek()
            && old.entry.path < *path
        {
            self.items.next();
        }
        match self.items.peek() {
            Some(Ok(old)) if old.entry.path == *path => Some(old),
            _ => None,
        }
    }
}

/// The large files of the base, by a sample of their chunks.
pub(super) struct BaseByChunks(DiskIndex<ListingItem>);

impl BaseByChunks {
    pub(super) fn of(base: &SpooledListing) -> io::Result<BaseByChunks> {
        let mut index = DiskIndexBuilder::new()?;
        for item in base.rewound() {
            let item = item?;
            if !item.chunks.is_empty() {
                index.insert(&sample_of(&item.chunks), &item)?;
            }
        }
        Ok(BaseByChunks(index.finish()?))
    }

    /// The file that has the most bytes in common with `item`, if any is found to have some.
    ///
    /// One with the very same content does not count. The server would not have asked for that,
    /// unless its copy were damaged.
    pub(super) fn most_alike(&self, item: &ListingItem) -> io::Result<Option<ListingItem>> {
        let mut places = BTreeSet::new();
        for key in sample_of(&item.chunks) {
            places.extend(self.0.find(key, MOST_FILES_FOR_CHUNK)?);
        }
        let mut best = None;
        let mut most_bytes = 0;
        for place in places {
            let other = self.0.read(place)?;
            let bytes = KnownChunks::of(&other).bytes_in(item);
            if bytes > most_bytes && other.entry.content() != item.entry.content() {
                best = Some(other);
                most_bytes = bytes;
            }
        }
        Ok(best)
    }
}

/// The starts of the lowest digests among `chunks`. Files with many chunks in common are likely to
/// have some of these in common too.
fn sample_of(chunks: &[Chunk]) -> Vec<u64> {
    let mut starts = BTreeSet::new();
    for chunk in chunks {
        let start = chunk.sha256.0.first_chunk().expect("a digest has 32 bytes");
        starts.insert(u64::from_be_bytes(*start));
    }
    starts.into_iter().take(SAMPLED_CHUNKS).collect()
}
