//! Flushes uploads in batches and publishes them, on a thread of its own, while more arrive.
//!
//! It also knows which contents have been asked for and are not yet published, so that each is
//! asked for once, however many files have it.

use std::collections::HashSet;
use std::io;
use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use hbackup_os_core::{Anchor, pipeline};
use hbackup_proto_core::{Content, Sha256, wire};
use parking_lot::{Condvar, Mutex};

use crate::Result;
use crate::write::publish::{Publisher, StagedFile};

/// The bytes of memory at which a batch is due, which are about 6,000 files. The last batch is
/// flushed and linked with nothing else going on, so larger ones make a backup slower.
const BATCH_WEIGHT: usize = 768 << 10;
/// How large a batch may grow while the one before is being flushed.
const HEAVIEST_BATCH: usize = 4 * BATCH_WEIGHT;
/// The longest that an upload waits for its flush.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

/// The uploads of one backup on their way to being objects. Dropping it discards those that have
/// not been published.
pub(super) struct Batches {
    queue: Arc<BatchQueue>,
    /// The thread that publishes. It returns how many bytes were new to the store.
    thread: Mutex<Option<JoinHandle<Result<u64>>>>,
}

impl Batches {
    /// Starts the thread, which publishes files that are in `tree`.
    pub(super) fn start(publisher: Arc<Publisher>, tree: Anchor) -> Result<Batches> {
        let queue = Arc::new(BatchQueue::default());
        let threads_queue = queue.clone();
        let thread = std::thread::Builder::new().spawn(move || {
            let published = threads_queue.publish_all(&publisher, &tree);
            // After a failure, this wakes whoever is waiting for room.
            threads_queue.close();
            published
        });
        let thread = thread.map_err(pipeline::out_of_threads)?;
        Ok(Batches {
            queue,
            thread: Mutex::new(Some(thread)),
        })
    }

    /// Notes that `content` will be asked for. It returns false if it already has been.
    pub(super) fn expect(&self, content: &Content) -> bool {
        let mut state = self.queue.state.lock();
        state.expected.insert(short_key(&content.sha256))
    }

    /// Undoes `expect`, for content that will not be coming after all.
    pub(super) fn give_up_on(&self, content: &Content) {
        let mut state = self.queue.state.lock();
        state.expected.remove(&short_key(&content.sha256));
    }

    /// Runs `action` unless this content has been asked for. It is not asked for meanwhile.
    pub(super) fn unless_expected(
        &self,
        sha256: &Sha256,
        action: impl FnOnce() -> io::Result<()>,
    ) -> io::Result<()> {
        let state = self.queue.state.lock();
        if state.expected.contains(&short_key(sha256)) {
            return Ok(());
        }
        action()
    }

    /// Adds a file to the next batch, and waits while that is full. It fails if an earlier batch
    /// has.
    pub(super) fn push(&self, file: StagedFile) -> Result<()> {
        let mut state = self.queue.state.lock();
        while state.weight >= HEAVIEST_BATCH && !state.is_closed {
            self.queue.changed.wait(&mut state);
        }
        if state.is_closed {
            drop(state);
            // The first to get here reports why the thread has stopped.
            self.finish()?;
            return Err(wire::Error::Closed.into());
        }
        let was_due = state.is_due();
        state.weight += size_of::<StagedFile>() + file.path.as_bytes().len();
        state.batch.push(file);
        if state.is_due() && !was_due {
            self.queue.changed.notify_all();
        }
        Ok(())
    }

    /// Publishes the rest, and returns how many bytes were new to the store. Only the first call
    /// can succeed.
    pub(super) fn finish(&self) -> Result<u64> {
        self.queue.close();
        let thread = self.thread.lock().take().ok_or(wire::Error::Closed)?;
        match thread.join() {
            Ok(published) => published,
            Err(panic) => std::panic::resume_unwind(panic),
        }
    }

    /// Stops the thread without publishing the next batch. It may be called more than once.
    pub(super) fn discard(&self) {
        self.queue.state.lock().batch.clear();
        self.finish().ok();
    }
}

impl Drop for Batches {
    fn drop(&mut self) {
        self.discard();
    }
}

/// What the threads that receive uploads have in common with the one that publishes them.
#[derive(Default)]
struct BatchQueue {
    state: Mutex<BatchState>,
    /// It is signalled when a batch becomes due, when one is taken, and when the queue is closed.
    changed: Condvar,
}

#[derive(Default)]
struct BatchState {
    /// The files that are to be published next.
    batch: Vec<StagedFile>,
    /// The bytes of memory in `batch`.
    weight: usize,
    /// The `short_key` of each content that has been asked for and is not yet published.
    expected: HashSet<u128>,
    /// Whether no more files are taken, because all have come or because publishing has failed.
    is_closed: bool,
}

impl BatchState {
    fn is_due(&self) -> bool {
        self.weight >= BATCH_WEIGHT
    }
}

impl BatchQueue {
    fn close(&self) {
        self.state.lock().is_closed = true;
        self.changed.notify_all();
    }

    /// Publishes one batch after another until the queue is closed. Returns the bytes that were
    /// new.
    fn publish_all(&self, publisher: &Publisher, tree: &Anchor) -> Result<u64> {
        let mut added = 0;
        loop {
            let mut state = self.state.lock();
            let is_filling = |state: &mut BatchState| !state.is_due() && !state.is_closed;
            self.changed
                .wait_while_for(&mut state, is_filling, LONGEST_WAIT);
            let batch = std::mem::take(&mut state.batch);
            let is_last = state.is_closed;
            state.weight = 0;
            drop(state);
            self.changed.notify_all();

            added += publisher.publish(tree, &batch)?;
            if is_last {
                return Ok(added);
            }
            let mut state = self.state.lock();
            for file in &batch {
                state.expected.remove(&short_key(&file.content.sha256));
            }
        }
    }
}

/// Returns half of a digest, to save memory. Two contents with one key only cost the second a
/// retry.
fn short_key(sha256: &Sha256) -> u128 {
    let Sha256(bytes) = sha256;
    u128::from_le_bytes(*bytes.first_chunk().expect("a digest has 32 bytes"))
}
