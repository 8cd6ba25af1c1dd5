//! How much a backup holds.

use serde::{Deserialize, Serialize};

use crate::{Entry, Kind};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    pub files: u64,
    /// The root is not counted.
    pub dirs: u64,
    pub symlinks: u64,
    /// FIFOs and devices.
    pub specials: u64,
    pub skipped: u64,
    pub bytes: u64,
}

impl Counts {
    pub fn add(&mut self, entry: &Entry) {
        match entry.kind {
            Kind::Dir => self.dirs += u64::from(!entry.path.is_root()),
            Kind::File { .. } | Kind::Unhashed { .. } => self.files += 1,
            Kind::Symlink { .. } => self.symlinks += 1,
            Kind::Fifo | Kind::Char { .. } | Kind::Block { .. } => self.specials += 1,
            Kind::Skipped { .. } => self.skipped += 1,
        }
        self.bytes = self.bytes.saturating_add(entry.size());
    }

    /// Whether the backup is a directory with nothing in it.
    pub fn is_empty(&self) -> bool {
        *self == Counts::default()
    }
}
