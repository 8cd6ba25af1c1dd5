//! A listing as the client holds it. The same form serves while the source is read, while the
//! listing is sent, and in the stat cache afterwards.

use hbackup_os_core::lineage::FileSystemId;
use hbackup_os_core::{SpoolReader, Stat, inode};
use hbackup_proto_core::chunk::Chunk;
use hbackup_proto_core::listing::Placed;
use hbackup_proto_core::wire::Base;
use hbackup_proto_core::{Entry, Kind, RelPath};
use serde::{Deserialize, Serialize};

use super::stamp::Stamp;

/// A reader of a listing that is in a spool. If the listing is still being written, the reader
/// waits for more.
pub(crate) type SpooledListing = SpoolReader<ListingItem>;

/// A backup that a server has committed, with its listing. Only the changes against it are sent.
pub(crate) struct BaseListing {
    /// How the server knows that backup.
    pub(crate) base: Base,
    pub(crate) items: SpooledListing,
}

/// An entry of a listing, with what only the client needs to know of it. The fields, in this order,
/// are the stat cache's format.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct ListingItem {
    pub(crate) entry: Entry,
    /// `None` if the entry was not read from this machine's files.
    pub(crate) stamp: Option<Stamp>,
    /// The file system that a file's content was read from. It is `None` for other entries.
    pub(crate) read_from: Option<FileSystemId>,
    /// The chunks of a large file, so that its next version can be sent without those that stay.
    pub(crate) chunks: Vec<Chunk>,
}

impl ListingItem {
    /// The item for an entry that was not read from this machine's files.
    pub(crate) fn unstamped(entry: Entry) -> ListingItem {
        ListingItem {
            entry,
            stamp: None,
            read_from: None,
            chunks: Vec::new(),
        }
    }

    /// The item for something that is not backed up. The backup keeps the reason in its place.
    pub(crate) fn skipped(path: RelPath, reason: impl ToString) -> ListingItem {
        ListingItem::unstamped(Entry::skipped(path, reason))
    }

    /// The item for another name of the same inode.
    pub(crate) fn with_path(&self, path: &RelPath) -> ListingItem {
        let mut item = self.clone();
        item.entry.path = path.clone();
        item
    }

    pub(crate) fn is_skipped(&self) -> bool {
        matches!(self.entry.kind, Kind::Skipped { .. })
    }

    /// Whether `stat` would show any change since the entry was read.
    pub(crate) fn has_trusted_stamp(&self) -> bool {
        self.stamp.is_some_and(Stamp::is_trusted)
    }

    /// Whether an entry has this item's type, size and mtime, and this was fit to be cached.
    pub(crate) fn looks_unchanged(&self, stat: &Stat) -> bool {
        let kind = inode::kind(stat);
        let has_same_kind = match self.entry.kind {
            Kind::File { content, .. } => kind.is_file() && content.size == inode::size(stat),
            Kind::Dir => kind.is_dir(),
            Kind::Symlink { .. } => kind.is_symlink(),
            _ => false,
        };
        has_same_kind && self.has_trusted_stamp() && self.entry.meta.mtime == inode::mtime(stat)
    }

    /// The number of the inode that the entry was read from.
    pub(crate) fn inode(&self) -> Option<u64> {
        self.stamp.map(|stamp| stamp.inode)
    }

    /// Whether the entry was read from the inode that `stat` describes.
    pub(crate) fn has_inode_of(&self, stat: &Stat) -> bool {
        self.inode() == Some(inode::number(stat))
    }
}

impl Placed for ListingItem {
    fn path(&self) -> &RelPath {
        &self.entry.path
    }
}
