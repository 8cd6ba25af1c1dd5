//! Flushes uploads in batches and publishes them, on a thread of its own, while more arrive.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use hbackup_os_core::{Anchor, pipeline};
use hbackup_proto_core::{Content, Sha256, wire};
use parking_lot::{Condvar, Mutex};

use crate::Result;
use crate::publish::{Publisher, Staged};

/// Bytes of memory in a batch: about 6,000 files. The last batch is flushed and linked with nothing
/// else going on, so larger ones make a backup slower.
const WEIGHT: usize = 768 << 10;
/// How large a batch may grow while the one before is being flushed.
const HEAVIEST: usize = 4 * WEIGHT;
/// The longest that an upload waits for its flush.
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Default)]
struct State {
    batch: Vec<Staged>,
    weight: usize,
    /// Content that has been asked for and is not yet published, so that it is asked for once.
    pending: HashSet<u128>,
    closed: bool,
}

#[derive(Default)]
struct Shared {
    state: Mutex<State>,
    changed: Condvar,
}

pub(super) struct Batches {
    shared: Arc<Shared>,
    thread: Mutex<Option<JoinHandle<Result<u64>>>>,
}

/// Two contents with one key only cost the second a retry.
fn key(sha256: &Sha256) -> u128 {
    u128::from_le_bytes(*sha256.0.first_chunk().expect("a digest has 32 bytes"))
}

impl Shared {
    fn close(&self) {
        self.state.lock().closed = true;
        self.changed.notify_all();
    }

    fn publish_all(&self, publisher: &Publisher, tree: &Anchor) -> Result<u64> {
        let mut added = 0;
        loop {
            let mut state = self.state.lock();
            self.changed.wait_while_for(
                &mut state,
                |state| state.weight < WEIGHT && !state.closed,
                PATIENCE,
            );
            let (batch, last) = (std::mem::take(&mut state.batch), state.closed);
            state.weight = 0;
            drop(state);
            self.changed.notify_all();
            added += publisher.publish(tree, &batch)?;
            if last {
                return Ok(added);
            }
            let mut state = self.state.lock();
            for staged in &batch {
                state.pending.remove(&key(&staged.content.sha256));
            }
        }
    }
}

impl Batches {
    pub(super) fn start(publisher: Arc<Publisher>, tree: Anchor) -> Result<Batches> {
        let shared = Arc::<Shared>::default();
        let theirs = shared.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            let published = theirs.publish_all(&publisher, &tree);
            theirs.close();
            published
        });
        let thread = thread.map_err(pipeline::out_of_threads)?;
        Ok(Batches {
            shared,
            thread: Mutex::new(Some(thread)),
        })
    }

    /// Notes that `content` will be asked for. False if it already has been.
    pub(super) fn expect(&self, content: &Content) -> bool {
        self.shared
            .state
            .lock()
            .pending
            .insert(key(&content.sha256))
    }

    /// Runs `action` if this content has not been asked for. It is not asked for meanwhile.
    pub(super) fn unless_expected(
        &self,
        sha256: &Sha256,
        action: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let state = self.shared.state.lock();
        if state.pending.contains(&key(sha256)) {
            Ok(())
        } else {
            action()
        }
    }

    pub(super) fn give_up_on(&self, content: &Content) {
        self.shared
            .state
            .lock()
            .pending
            .remove(&key(&content.sha256));
    }

    /// Waits while the next batch is full. It fails if an earlier batch did.
    pub(super) fn push(&self, staged: Staged) -> Result<()> {
        let mut state = self.shared.state.lock();
        self.shared.changed.wait_while(&mut state, |state| {
            state.weight >= HEAVIEST && !state.closed
        });
        if state.closed {
            drop(state);
            return self.finish().and(Err(wire::Error::Closed.into()));
        }
        let was_due = state.weight >= WEIGHT;
        state.weight += size_of::<Staged>() + staged.path.as_bytes().len();
        state.batch.push(staged);
        if state.weight >= WEIGHT && !was_due {
            self.shared.changed.notify_all();
        }
        Ok(())
    }

    /// Publishes the rest, and returns the bytes that were new. Only the first call can succeed.
    pub(super) fn finish(&self) -> Result<u64> {
        self.shared.close();
        let thread = self.thread.lock().take().ok_or(wire::Error::Closed)?;
        thread
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Stops without publishing what has not been.
    pub(super) fn discard(&self) {
        self.shared.state.lock().batch.clear();
        self.finish().ok();
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        self.discard();
    }
}
