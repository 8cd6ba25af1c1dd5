//! Runs an iterator on a thread of its own, so that making its items overlaps with using them.

use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, bounded};

use super::batches::batches;

/// How many batches may wait to be taken.
const MOST_WAITING_BATCHES: usize = 2;

/// Yields `items` as they are, but pulls them on a new thread, a few batches ahead of the caller.
/// `fraction_of_batch` is as for [`batches`]. The thread ends after the first error, or once the
/// returned iterator is dropped.
pub fn ahead<T: Send + 'static, E: Send + 'static>(
    items: impl Iterator<Item = Result<T, E>> + Send + 'static,
    fraction_of_batch: fn(&T) -> f32,
) -> impl Iterator<Item = Result<T, E>> + Send {
    let (sender, waiting) = bounded(MOST_WAITING_BATCHES);
    let puller = thread::spawn(move || {
        for batch in batches(items, fraction_of_batch) {
            if sender.send(batch).is_err() {
                break;
            }
        }
    });
    PulledAhead {
        current: Vec::new().into_iter(),
        waiting,
        puller: Some(puller),
    }
}

struct PulledAhead<T, E> {
    /// What is left of the batch that was last taken.
    current: std::vec::IntoIter<T>,
    waiting: Receiver<Result<Vec<T>, E>>,
    /// The thread that pulls the items. It is `None` once it has been joined.
    puller: Option<JoinHandle<()>>,
}

impl<T, E> PulledAhead<T, E> {
    /// The queue also closes if the thread panics, and that must not pass for the end of the items.
    fn pass_on_panic(&mut self) {
        if let Some(puller) = self.puller.take()
            && let Err(panic) = puller.join()
        {
            std::panic::resume_unwind(panic);
        }
    }
}

impl<T, E> Iterator for PulledAhead<T, E> {
    type Item = Result<T, E>;

    fn next(&mut self) -> Option<Result<T, E>> {
        loop {
            if let Some(item) = self.current.next() {
                return Some(Ok(item));
            }
            let Ok(batch) = self.waiting.recv() else {
                self.pass_on_panic();
                return None;
            };
            match batch {
                Ok(items) => self.current = items.into_iter(),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_pulled_ahead_keeps_its_order_and_its_error() {
        let items = (0..).map(|n| if n == 500 { Err("stop") } else { Ok(n) });
        assert!(ahead(items, |_| 0.03).eq((0..500).map(Ok).chain([Err("stop")])));
    }

    #[test]
    #[should_panic = "in the middle"]
    fn a_panic_ahead_is_not_the_end() {
        let items = (0..9).map(|n| {
            if n == 5 {
                panic!("in the middle")
            } else {
                Ok::<_, ()>(n)
            }
        });
        for _item in ahead(items, |_| 1.0) {}
    }
}
