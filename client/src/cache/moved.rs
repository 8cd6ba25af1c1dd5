//! Finds a file in the last listing by its inode, when it is no longer at the same path.
//!
//! Moving a folder changes the ctime of that folder alone. So the files in it still have the stamps
//! that they were cached with, and need not be read.

use std::io;
use std::time::SystemTime;

use hbackup_os_core::{DiskIndex, DiskIndexBuilder, Stat, inode};
use hbackup_proto_core::RelPath;

use super::listing::{ListingItem, SpooledListing};
use super::stamp::{Stamp, to_system_time};

/// The most items that are tried for one inode number. They are its hard links, or files of other
/// file systems.
const MOST_TRIED: usize = 8;

/// The files of one listing, by their inodes. The default has none.
#[derive(Default)]
pub(crate) struct MovedFiles {
    /// The listing, until it is indexed, with the time at which it was saved.
    listing: Option<SpooledListing>,
    saved_at: Option<SystemTime>,
    index: Option<DiskIndex<ListingItem>>,
}

impl MovedFiles {
    pub(crate) fn of(listing: &SpooledListing, saved_at: Option<SystemTime>) -> MovedFiles {
        MovedFiles {
            listing: Some(listing.rewound()),
            saved_at,
            index: None,
        }
    }

    /// The item of the file that is now at `path`, if the listing has it with the same stamp, the
    /// same last name and the same device. Any failure is a `None`, since the file is then only read
    /// again.
    pub(crate) fn find(&mut self, path: &RelPath, stat: &Stat) -> Option<ListingItem> {
        let stamp = Stamp::of(stat);
        // A file that is newer than the listing cannot be in it. So most runs never need the index.
        let is_older = to_system_time(stamp.ctime)? <= self.saved_at?;
        if !is_older || !inode::is_file(stat) || !stamp.is_distinctive() {
            return None;
        }
        if let Some(listing) = self.listing.take() {
            self.index = index_by_inode(listing).ok();
        }
        let index = self.index.as_ref()?;
        for place in index.find(stamp.inode, MOST_TRIED).ok()? {
            let item = index.read(place).ok()?;
            if item.stamp == Some(stamp)
                && item.entry.path.file_name() == path.file_name()
                && item
                    .read_from
                    .is_some_and(|id| id.device == inode::device(stat))
            {
                return Some(item.with_path(path));
            }
        }
        None
    }
}

fn index_by_inode(listing: SpooledListing) -> io::Result<DiskIndex<ListingItem>> {
    let mut index = DiskIndexBuilder::new()?;
    for item in listing {
        let item = item?;
        if let Some(inode) = item.inode()
            && item.entry.content().is_some()
        {
            index.insert(&[inode], &item)?;
        }
    }
    index.finish()
}
