//! An index says where the blobs of some packs are. It is sorted and searched in place, so it takes
//! no memory. It is only a short cut: the packs' own tables hold all that it does.

mod layout;
mod read;
mod write;

pub use self::read::Index;
pub use self::write::{merge_indexes, write_index};
use crate::{PackName, TocEntry};

/// One copy of a blob.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IndexRow {
    pub pack: PackName,
    pub entry: TocEntry,
}
