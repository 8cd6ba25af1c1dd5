//! What a receiver has asked for and has not got yet.
//!
//! One thread asks for content while others receive it. The window lets the first run ahead far
//! enough to hide a long round trip, and no further, so that memory stays flat.

use std::collections::HashMap;

use parking_lot::{Condvar, Mutex};

/// The window is full once its jobs take this much memory.
const CAPACITY: usize = 3 << 20;

/// The jobs that wait for their content, each under the id of its request.
pub struct Window<T> {
    state: Mutex<WindowState<T>>,
    /// Wakes the asking thread when there is room again, or the window is closed.
    room: Condvar,
}

struct WindowState<T> {
    waiting: HashMap<u64, WaitingJob<T>>,
    /// The sum of their weights.
    weight: usize,
    is_closed: bool,
}

struct WaitingJob<T> {
    /// It is boxed so that the map's unused slots stay small.
    job: Box<T>,
    weight: usize,
}

impl<T> Default for Window<T> {
    fn default() -> Window<T> {
        let state = WindowState {
            waiting: HashMap::new(),
            weight: 0,
            is_closed: false,
        };
        Window {
            state: Mutex::new(state),
            room: Condvar::new(),
        }
    }
}

impl<T> Window<T> {
    /// The weight to give each job if `count` of them are to fill the window.
    #[doc(hidden)]
    pub fn weight_of_one_in(count: usize) -> usize {
        CAPACITY.div_ceil(count)
    }

    /// Waits until more may be asked for, and returns true, or until the window is closed, and
    /// returns false. The requests for all that is in the window must have been sent by then, or
    /// the wait never ends.
    pub fn wait_for_room(&self) -> bool {
        let mut state = self.state.lock();
        while state.weight >= CAPACITY && !state.is_closed {
            self.room.wait(&mut state);
        }
        !state.is_closed
    }

    /// Adds a job, which takes `weight` bytes of memory, under an id that is not in the window. It
    /// never waits, so a whole batch can be added after one `wait_for_room`.
    pub fn insert(&self, id: u64, job: T, weight: usize) {
        let mut state = self.state.lock();
        state.weight += weight;
        let job = Box::new(job);
        state.waiting.insert(id, WaitingJob { job, weight });
    }

    /// Removes the job with this id. It is `None` if there never was one, or it has been taken.
    pub fn take(&self, id: u64) -> Option<T> {
        let mut state = self.state.lock();
        let taken = state.waiting.remove(&id)?;
        state.weight -= taken.weight;
        if state.weight < CAPACITY {
            self.room.notify_all();
        }
        Some(*taken.job)
    }

    /// Changes the job with this id, if it is in the window. Its weight stays.
    #[doc(hidden)]
    pub fn update(&self, id: u64, change: impl FnOnce(&mut T)) {
        if let Some(waiting) = self.state.lock().waiting.get_mut(&id) {
            change(&mut waiting.job);
        }
    }

    /// Whether every job has been taken.
    pub fn is_empty(&self) -> bool {
        self.state.lock().waiting.is_empty()
    }

    /// Makes every `wait_for_room` return false, from now on. The jobs can still be taken.
    pub fn close(&self) {
        self.state.lock().is_closed = true;
        self.room.notify_all();
    }
}
