//! Whether a stage waits for its queue.

use crossbeam_channel::Receiver;
use hbackup_proto_core::wire::Batch;

/// Whether a caller can wait for the next item.
#[derive(Clone, Copy, PartialEq)]
pub enum Wait {
    /// It has nothing else to do. `None` then means that no item will ever come.
    UntilReady,
    /// It has work in hand. `None` then means only that no item is ready.
    No,
}

impl Wait {
    /// The next batch of `queue`.
    pub fn next_batch<T>(self, queue: &Receiver<Batch<T>>) -> Option<Batch<T>> {
        match self {
            Wait::UntilReady => queue.recv().ok(),
            Wait::No => queue.try_recv().ok(),
        }
    }
}
