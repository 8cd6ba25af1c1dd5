//! What the hashing of the objects has shown, in the form that the later steps ask for.

use std::collections::HashMap;
use std::hash::{BuildHasher, RandomState};

use hbackup_proto_core::{Content, Sha256};
use hbackup_store::ObjectId;

/// The most sound objects that are remembered, which take 8 MiB.
const MOST_FINGERPRINTS: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct ObjectSurvey {
    /// Every object that was found damaged, even if it has been repaired since.
    pub(crate) faults: HashMap<ObjectId, ObjectFault>,
    pub(crate) sound: SoundInodes,
}

/// What is known of a damaged object.
pub(crate) struct ObjectFault {
    /// Its inode number. It is `None` if it could not be opened as a file.
    pub(crate) inode: Option<u64>,
    /// Its SHA-256, if its bytes fit its name and only the SHA-256 that is recorded on it is wrong.
    /// It is `None` if the bytes themselves are damaged.
    pub(crate) true_sha256: Option<Sha256>,
}

/// Remembers which inode is the sound object of which content. A name in a tree can then be judged
/// by the inode number in its directory, without any system call. This is only a short cut: what it
/// does not remember is looked up in the store.
#[derive(Default)]
pub(crate) struct SoundInodes {
    /// It is random, so that nobody can make two fingerprints agree on purpose.
    key: RandomState,
    /// For each object, a hash of its device, its inode number and its content.
    fingerprints: Vec<u64>,
}

impl SoundInodes {
    /// Notes that the file with this `inode::identity` is the sound object of `content`.
    pub(crate) fn add(&mut self, identity: (u64, u64), content: &Content) {
        if self.fingerprints.len() < MOST_FINGERPRINTS {
            self.fingerprints.push(self.fingerprint(identity, content));
        }
    }

    /// It must be called after the last `add`, and before the first `contains`.
    pub(crate) fn sort(&mut self) {
        self.fingerprints.sort_unstable();
    }

    /// Whether the file with this identity is known to be the sound object of `content`.
    pub(crate) fn contains(&self, identity: (u64, u64), content: &Content) -> bool {
        let fingerprint = self.fingerprint(identity, content);
        self.fingerprints.binary_search(&fingerprint).is_ok()
    }

    fn fingerprint(&self, identity: (u64, u64), content: &Content) -> u64 {
        self.key.hash_one((identity, content))
    }
}
