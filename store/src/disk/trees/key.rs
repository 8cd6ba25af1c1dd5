//! A short stand-in for a tree's path, so that a set of all the trees fits in memory.

use hbackup_proto_core::{RelPath, Sha256};

const KEY_BYTES: usize = 16;

/// Stands for a tree's path in a large set. It is the start of that path's SHA-256.
#[doc(hidden)]
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct TreeKey([u8; KEY_BYTES]);

impl TreeKey {
    pub fn of(tree: &RelPath) -> TreeKey {
        let Sha256(digest) = Sha256::of(tree.as_bytes());
        let mut key = [0; KEY_BYTES];
        key.copy_from_slice(&digest[..KEY_BYTES]);
        TreeKey(key)
    }
}
