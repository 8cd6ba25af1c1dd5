//! The changes that wait for a backup, and when that is due. With none, nothing wakes up.

use std::time::{Duration, Instant};

use hbackup_proto_core::RelPath;
use parking_lot::{Condvar, Mutex};

use crate::source::SubtreeSet;

/// The most silence that is needed to take a burst for over.
const SETTLED: Duration = Duration::from_secs(2);
/// The longest that a burst can put a backup off.
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct PendingChanges {
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    touched: SubtreeSet,
    /// When the first and the latest of the changes came.
    burst: Option<(Instant, Instant)>,
    /// No events come, so anything may have changed at any time.
    blind: bool,
    stopping: bool,
    /// The path may mean another directory than the one that is watched.
    has_new_root: bool,
    /// The names that were made since the last round began, and in the time before that.
    made: [SubtreeSet; 2],
}

fn due((first, latest): (Instant, Instant), earliest: Instant, interval: Duration) -> Instant {
    let settled = latest + SETTLED.min(interval / 4);
    settled.clamp(earliest, first.max(earliest) + PATIENCE.min(interval))
}

impl PendingChanges {
    pub(super) fn touch(&self, path: RelPath) {
        let (mut state, now) = (self.state.lock(), Instant::now());
        state.touched.add(path);
        match &mut state.burst {
            Some((_, latest)) => *latest = now,
            none => {
                *none = Some((now, now));
                self.changed.notify_one();
            }
        }
    }

    pub(super) fn note_new_root(&self) {
        self.state.lock().has_new_root = true;
        self.touch(RelPath::root());
    }

    /// Whether `note_new_root` was called since this was last asked.
    pub(super) fn take_new_root(&self) -> bool {
        std::mem::take(&mut self.state.lock().has_new_root)
    }

    pub(super) fn note_made(&self, path: RelPath) {
        self.state.lock().made[0].add(path);
    }

    /// A name that goes before a scan has seen it may have been a hard link, through which any file
    /// was changed without an event of its own.
    pub(super) fn note_gone(&self, path: &RelPath) {
        let was_new = self
            .state
            .lock()
            .made
            .iter()
            .any(|made| made.concerns(path));
        if was_new {
            self.touch(RelPath::root());
        }
    }

    pub(super) fn touch_all(&self, touched: SubtreeSet) {
        touched.into_paths().for_each(|path| self.touch(path));
    }

    pub(super) fn go_blind(&self) {
        self.state.lock().blind = true;
        self.changed.notify_one();
    }

    pub(super) fn is_blind(&self) -> bool {
        self.state.lock().blind
    }

    pub(super) fn stop(&self) {
        self.state.lock().stopping = true;
        self.changed.notify_one();
    }

    /// Waits until changes are due, no sooner than `earliest`, and takes them. `None` means stop.
    pub(super) fn wait(&self, earliest: Instant, interval: Duration) -> Option<SubtreeSet> {
        let mut state = self.state.lock();
        while !state.stopping {
            let settling = state.burst.map(|burst| due(burst, earliest, interval));
            match if state.blind {
                Some(earliest)
            } else {
                settling
            } {
                Some(due) if due <= Instant::now() => {
                    state.burst = None;
                    state.made[1] = std::mem::take(&mut state.made[0]);
                    let touched = std::mem::take(&mut state.touched);
                    return Some(if state.blind {
                        SubtreeSet::everything()
                    } else {
                        touched
                    });
                }
                Some(due) => drop(self.changed.wait_until(&mut state, due)),
                None => self.changed.wait(&mut state),
            }
        }
        None
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_backup_waits_for_the_interval_and_for_a_burst_but_not_for_ever() {
        let start = Instant::now();
        let at = |secs| start + Duration::from_secs(secs);
        let due = |first, latest| due((at(first), at(latest)), at(60), Duration::from_secs(60));
        assert_eq!(due(1, 2), at(60));
        assert_eq!(due(1, 59), at(61));
        assert_eq!(due(100, 105), at(107));
        assert_eq!(due(100, 129), at(130));
    }
}
