//! Remembers which inode was found to be the sound object of which content, so that a name in a tree
//! is judged by its inode number. What it does not remember is looked up in the store.

use std::hash::{BuildHasher, RandomState};

use hbackup_proto_core::Content;

/// 8 MiB.
const MOST: usize = 1 << 20;

/// Fingerprints, under a random key so that no two can be made to agree.
#[derive(Default)]
pub(crate) struct SoundInodes {
    key: RandomState,
    prints: Vec<u64>,
}

impl SoundInodes {
    fn print(&self, identity: (u64, u64), content: &Content) -> u64 {
        self.key.hash_one((identity, content))
    }

    pub(crate) fn add(&mut self, identity: (u64, u64), content: &Content) {
        if self.prints.len() < MOST {
            self.prints.push(self.print(identity, content));
        }
    }

    /// Called after the last `add`.
    pub(crate) fn sort(&mut self) {
        self.prints.sort_unstable();
    }

    pub(crate) fn holds(&self, identity: (u64, u64), content: &Content) -> bool {
        self.prints
            .binary_search(&self.print(identity, content))
            .is_ok()
    }
}
