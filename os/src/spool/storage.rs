//! What the writer and the readers of one spool have in common.

use std::fs::File;
use std::sync::Arc;

use parking_lot::{Condvar, Mutex};

/// A spool's blocks. The first are in the file, and any others in memory. A block never changes
/// once `state` counts it, so the file can be read without the lock.
pub(super) struct SpoolStorage {
    /// It is `None` if no file could be made.
    pub(super) file: Option<File>,
    pub(super) state: Mutex<SpoolState>,
    /// Wakes the readers when there is a new block, or a reason to stop waiting for one.
    pub(super) changed: Condvar,
}

pub(super) struct SpoolState {
    /// How many bytes of the file are whole blocks.
    pub(super) file_len: u64,
    /// The bodies of the blocks after those, for which the file had no room.
    pub(super) overflow: Vec<Vec<u8>>,
    pub(super) phase: SpoolPhase,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum SpoolPhase {
    Writing,
    Finished,
    /// The writer was dropped before it had finished, so the items may not be all.
    Abandoned,
}

impl SpoolStorage {
    /// The first `file_len` bytes of `file` must be whole blocks.
    pub(super) fn new(file: Option<File>, file_len: u64, phase: SpoolPhase) -> Arc<SpoolStorage> {
        let state = SpoolState {
            file_len,
            overflow: Vec::new(),
            phase,
        };
        Arc::new(SpoolStorage {
            file,
            state: Mutex::new(state),
            changed: Condvar::new(),
        })
    }
}
