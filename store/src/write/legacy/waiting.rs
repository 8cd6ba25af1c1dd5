//! The uploads that wait in staging. They get their names a batch at a time, once they are durable,
//! since a flush for each would be too slow.

use std::collections::HashSet;

use hbackup_proto_core::{Address, RelPath};

use crate::write::publish::StagedFile;

const MOST_FILES: usize = 4096;
/// The weight at which a batch ends. A byte of content weighs one.
const HEAVIEST_BATCH: u64 = 1 << 30;
/// What a byte of a path weighs. Paths are kept in memory, so far fewer of them end a batch.
const WEIGHT_OF_PATH_BYTE: u64 = 1000;

#[derive(Default)]
pub(super) struct WaitingUploads {
    pub(super) files: Vec<StagedFile>,
    /// The name under `data/` that each of `files` is to get.
    pub(super) paths: Vec<RelPath>,
    weight: u64,
    /// The same paths, and the files' addresses, for looking them up.
    path_set: HashSet<RelPath>,
    addresses: HashSet<Address>,
}

impl WaitingUploads {
    pub(super) fn push(&mut self, file: StagedFile, path: &RelPath) {
        self.weight += file.content.size + WEIGHT_OF_PATH_BYTE * path.as_bytes().len() as u64;
        self.path_set.insert(path.clone());
        self.addresses.insert(file.content.address());
        self.paths.push(path.clone());
        self.files.push(file);
    }

    pub(super) fn is_full(&self) -> bool {
        self.files.len() >= MOST_FILES || self.weight >= HEAVIEST_BATCH
    }

    pub(super) fn has_address(&self, address: Address) -> bool {
        self.addresses.contains(&address)
    }

    /// Says whether one of them is to get the name `path`, or that of a directory above it.
    pub(super) fn has_name_on_way_to(&self, path: &RelPath) -> bool {
        path.prefixes()
            .any(|prefix| self.path_set.contains(&prefix))
    }
}
