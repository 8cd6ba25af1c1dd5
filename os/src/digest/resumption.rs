//! Lets the hashing of a large file go on in a later process, from where this one was stopped.

use hbackup_hash::HasherState;
use hbackup_proto_core::chunk::ChunkerState;
use serde::{Deserialize, Serialize};

/// How far the hashing of one file has come. It is saved on disk, so its fields must stay as they
/// are.
#[derive(Clone, Serialize, Deserialize)]
pub struct DigestState {
    pub(super) hasher: HasherState,
    /// It is `None` if the file is not being cut into chunks.
    pub(super) chunker: Option<ChunkerState>,
}

/// Keeps the states of files whose hashing is slow. Each file is known by the tag of its `Input`.
///
/// A state only saves time, so none of these methods can fail: one that is lost costs nothing but
/// reading the file again.
pub trait Resumption<T> {
    /// Returns the state that was last remembered for this very file. It must return `None` if the
    /// file may have changed since, because the bytes that the state covers are not read again.
    fn recall(&self, tag: &T) -> Option<DigestState>;

    /// Keeps `state`, in place of any earlier one for this file. It need not be on disk yet.
    fn remember(&self, tag: &T, state: DigestState);

    /// Makes what has been remembered outlast this process. It is called again and again.
    fn persist(&self);
}

/// Remembers nothing, so that every file is hashed from its start.
pub(super) struct NoResumption;

impl<T> Resumption<T> for NoResumption {
    fn recall(&self, _tag: &T) -> Option<DigestState> {
        None
    }

    fn remember(&self, _tag: &T, _state: DigestState) {}

    fn persist(&self) {}
}
