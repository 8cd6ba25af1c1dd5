//! What a receiver has asked for and not yet got. Its bound is the pipeline's depth: wide enough to
//! hide a long round trip, and narrow enough to keep memory flat.

use std::collections::HashMap;

use parking_lot::{Condvar, Mutex};

const BYTES: usize = 3 << 20;

struct State<T> {
    waiting: HashMap<u64, (Box<T>, usize)>,
    bytes: usize,
    closed: bool,
}

pub struct Window<T> {
    state: Mutex<State<T>>,
    room: Condvar,
}

impl<T> Default for Window<T> {
    fn default() -> Window<T> {
        let state = Mutex::new(State {
            waiting: HashMap::new(),
            bytes: 0,
            closed: false,
        });
        Window {
            state,
            room: Condvar::new(),
        }
    }
}

impl<T> Window<T> {
    /// The weight of which `count` jobs fill a window.
    #[doc(hidden)]
    pub fn weight_of_one_in(count: usize) -> usize {
        BYTES.div_ceil(count)
    }

    /// Waits until more may be asked for; false if the window was closed. Everything in the window
    /// must have been asked for by now, or the wait never ends.
    pub fn wait_for_room(&self) -> bool {
        let mut state = self.state.lock();
        self.room
            .wait_while(&mut state, |state| state.bytes >= BYTES && !state.closed);
        !state.closed
    }

    /// `weight` is the memory that `job` takes.
    pub fn insert(&self, id: u64, job: T, weight: usize) {
        let mut state = self.state.lock();
        state.bytes += weight;
        state.waiting.insert(id, (Box::new(job), weight));
    }

    pub fn take(&self, id: u64) -> Option<T> {
        let mut state = self.state.lock();
        let (job, weight) = state.waiting.remove(&id)?;
        state.bytes -= weight;
        if state.bytes < BYTES {
            self.room.notify_all();
        }
        Some(*job)
    }

    pub fn is_empty(&self) -> bool {
        self.state.lock().waiting.is_empty()
    }

    pub fn close(&self) {
        self.state.lock().closed = true;
        self.room.notify_all();
    }
}
