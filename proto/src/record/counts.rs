//! How much a backup holds.

use serde::{Deserialize, Serialize};

use crate::{Entry, Kind};

/// The entries of a backup by their kind, and the size of its files.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// Regular files. Each name of a file with several counts.
    pub files: u64,
    /// Directories, apart from the root.
    pub dirs: u64,
    /// Symbolic links.
    pub symlinks: u64,
    /// FIFOs and devices.
    pub specials: u64,
    /// Entries that stand for something which the backup lacks.
    pub skipped: u64,
    /// The sum of the files' sizes, whether or not their content is stored only once.
    pub bytes: u64,
}

impl Counts {
    pub fn add(&mut self, entry: &Entry) {
        match entry.kind {
            Kind::Dir if entry.path.is_root() => {}
            Kind::Dir => self.dirs += 1,
            Kind::File { .. } | Kind::Unhashed { .. } => self.files += 1,
            Kind::Symlink { .. } => self.symlinks += 1,
            Kind::Fifo | Kind::Char { .. } | Kind::Block { .. } => self.specials += 1,
            Kind::Skipped { .. } => self.skipped += 1,
        }
        // The sizes may be a peer's, which can claim enough to overflow the sum.
        self.bytes = self.bytes.saturating_add(entry.size());
    }

    /// Whether the backup is a directory with nothing in it.
    pub fn is_empty(&self) -> bool {
        *self == Counts::default()
    }
}
